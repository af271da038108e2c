"""The options of `fdsm`, checked without Spark or NumPy."""

from dataclasses import dataclass

from netexp_spark.runtime.errors import InputError, require_choice, require_number, require_whole

AUTO = "auto"
SAMPLERS, CORRECTIONS, THETAS = ("curveball", "swap"), ("bh", "holm", "bonferroni"), ("mean", "sd")
DEFAULT_SAMPLES, DEFAULT_ROUNDS, DEFAULT_THRESHOLD = 10_000, 10, 0.02
MOST_EDGES = 100_000_000  # every task holds the graph


@dataclass(frozen=True, kw_only=True)
class Settings:
    samples: int | str = DEFAULT_SAMPLES
    sampler: str | None = None  # curveball, unless swaps are given
    rounds: int | None = None
    swaps: int | str | None = None
    theta: str | None = None
    threshold: float | None = None
    correction: str = "bh"
    significance: float | None = None
    min_cooccurrence: int = 1
    top: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for flag, value, least, most in (
            ("--samples", self.samples, 1, 10**7),
            ("--swaps", self.swaps, 1, 10**12),
        ):
            if value not in (None, AUTO):
                require_whole(flag, value, least=least, most=most)
        for flag, count in (("--rounds", self.rounds), ("--top", self.top)):
            if count is not None:
                require_whole(flag, count, least=1, most=2**31 - 1)
        require_whole("--min-cooccurrence", self.min_cooccurrence, least=1)
        require_whole("--seed", self.seed, least=-(2**63))
        require_choice("--sampler", self.method, SAMPLERS)
        require_choice("--correction", self.correction, CORRECTIONS)
        require_choice("--theta", self.theta or THETAS[0], THETAS)
        if self.threshold is not None:
            require_number("--threshold", self.threshold, least=0.001, most=1)
        if self.significance is not None:
            require_number("--significance", self.significance, least=0, most=1)
        if self.swaps is not None and self.method != "swap":
            raise InputError("--swaps is for --sampler swap. Choose that, or give --rounds.")
        if self.rounds is not None and self.method != "curveball":
            raise InputError("--rounds is for --sampler curveball. Choose that, or give --swaps.")
        if self.swaps != AUTO and (self.theta is not None or self.threshold is not None):
            raise InputError("--theta and --threshold need --swaps auto. Add that.")

    @property
    def method(self) -> str:
        return self.sampler or ("curveball" if self.swaps is None else "swap")
