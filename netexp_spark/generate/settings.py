"""The options of the generators, checked without Spark or NumPy."""

from dataclasses import dataclass
from typing import Any

from netexp_spark.runtime.errors import InputError, require_choice, require_number, require_whole

MOST_NODES = 2**31 - 2
_LARGEST_DRAW = 10**7  # a power law is held as a table, and a community's members in one task

CKB_DEFAULTS: dict[str, Any] = {
    "gamma": 0.5,
    "membership_exponent": 2.5,
    "min_memberships": 1,
    "max_memberships": 10_000,
    "size_exponent": 2.5,
    "min_community": 2,
    "max_community": 10_000,
}
# The sizes, mean degrees, clustering and exponents of the real graphs.
CKB_PRESETS: dict[str, dict[str, Any]] = {
    "livejournal": {
        "size": 4_000_000,
        "mean_degree": 17.3,
        "clustering": 0.354,
        "membership_exponent": 2.14,
        "size_exponent": 2.22,
    },
    "youtube": {
        "size": 1_100_000,
        "mean_degree": 5.3,
        "clustering": 0.172,
        "membership_exponent": 2.36,
        "size_exponent": 2.83,
    },
}
ABCD_DEFAULTS: dict[str, Any] = {
    "degree_exponent": 2.5,
    "min_degree": 5,
    "max_degree": 50,
    "size_exponent": 1.5,
    "min_community": 50,
    "max_community": 1000,
}


@dataclass(frozen=True, kw_only=True)
class Ckb:
    size: int
    alpha: float | None = None
    mean_degree: float | None = None
    gamma: float
    epsilon: float
    membership_exponent: float
    min_memberships: int
    max_memberships: int
    size_exponent: float
    min_community: int
    max_community: int
    clustering: float | None = None
    directed: bool = False
    reciprocity: float | None = None
    weights: bool = False
    attributes: int = 0
    attribute_correlation: float | None = None
    seed: int = 0

    @classmethod
    def of(cls, *, preset: str | None = None, **options: Any) -> "Ckb":
        """Options that are None come from the preset, or else are the defaults."""
        given = {name: value for name, value in options.items() if value is not None}
        if "alpha" in given and "mean_degree" in given:
            raise InputError("--mean-degree sets --alpha, so give only one of them.")
        if preset is not None:
            require_choice("--preset", preset, CKB_PRESETS)
        chosen = CKB_PRESETS.get(preset or "", {"alpha": 4.0}) | given
        if "alpha" in given or "mean_degree" in given:
            chosen.pop("mean_degree" if "alpha" in given else "alpha", None)
        if "size" not in chosen:
            raise InputError("Give the number of nodes with --size, or choose a --preset.")
        size = chosen["size"]
        require_whole("--size", size, least=2, most=MOST_NODES)
        within = {
            name: min(size, CKB_DEFAULTS[name]) for name in ("max_community", "max_memberships")
        }
        return cls(**CKB_DEFAULTS | within | {"epsilon": 2 / size} | chosen)

    def __post_init__(self) -> None:
        require_whole("--seed", self.seed, least=-(2**63))
        _require_law(self, "membership_exponent", "memberships", least=1)
        _require_law(self, "size_exponent", "community", least=2)
        _require_at_most("--max-community", self.max_community, "--size", self.size)
        for name in ("alpha", "mean_degree", "gamma"):
            if getattr(self, name) is not None:
                require_number(flag_of(name), getattr(self, name), least=0)
        require_number("--gamma", self.gamma, least=0, most=10)
        _require_shares(self, "epsilon", "clustering", "reciprocity", "attribute_correlation")
        require_whole("--attributes", self.attributes, least=0, most=100)
        for name, needed in (("reciprocity", "directed"), ("attribute_correlation", "attributes")):
            if getattr(self, name) is not None and not getattr(self, needed):
                raise InputError(f"{flag_of(name)} needs --{needed}. Add that, or leave it out.")


@dataclass(frozen=True, kw_only=True)
class Abcd:
    size: int
    xi: float | None = None
    mu: float | None = None
    degree_exponent: float
    min_degree: int
    max_degree: int
    size_exponent: float
    min_community: int
    max_community: int
    outliers: int = 0
    chung_lu: bool = False
    local: bool = False
    seed: int = 0

    @classmethod
    def of(cls, **options: Any) -> "Abcd":
        """Options that are None are the defaults, with the upper bounds lowered to fit the size."""
        given = {name: value for name, value in options.items() if value is not None}
        if "size" not in given:
            raise InputError("Give the number of nodes with --size, or a sequence of degrees.")
        size, outliers = given["size"], given.get("outliers", 0)
        require_whole("--size", size, least=2, most=MOST_NODES)
        require_whole("--outliers", outliers, least=0, most=size - 1)
        defaults: dict[str, Any] = ABCD_DEFAULTS | ({} if "mu" in given else {"xi": 0.2})
        for name, most in (("degree", size - 1), ("community", size - outliers)):
            defaults[f"max_{name}"] = min(most, defaults[f"max_{name}"])
            defaults[f"min_{name}"] = min(most, defaults[f"min_{name}"])
        return cls(**defaults | given)

    def __post_init__(self) -> None:
        require_whole("--seed", self.seed, least=-(2**63))
        if self.xi is not None and self.mu is not None:
            raise InputError("--mu sets --xi, so give only one of them.")
        if self.local and (self.mu is None or self.outliers):
            raise InputError("--local needs --mu, and no outliers. Change those, or leave it out.")
        _require_shares(self, "xi", "mu")
        _require_law(self, "degree_exponent", "degree", least=1)
        _require_law(self, "size_exponent", "community", least=1)
        _require_at_most("--max-degree", self.max_degree, "the other nodes", self.size - 1)
        members = "--size less --outliers" if self.outliers else "--size"
        _require_at_most("--min-community", self.min_community, members, self.size - self.outliers)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _require_law(settings: object, exponent: str, bounded: str, *, least: int) -> None:
    require_number(flag_of(exponent), getattr(settings, exponent), least=0, most=100)
    low, high = (getattr(settings, f"{end}_{bounded}") for end in ("min", "max"))
    require_whole(f"--min-{bounded}", low, least=least)
    require_whole(f"--max-{bounded}", high, least=least, most=_LARGEST_DRAW)
    _require_at_most(f"--min-{bounded}", low, f"--max-{bounded}", high)


def _require_at_most(flag: str, value: int, other: str, bound: int) -> None:
    if value > bound:
        raise InputError(
            f"{flag} ({value:,}) is more than {other} ({bound:,}). Change one of them."
        )


def _require_shares(settings: object, *names: str) -> None:
    for name in names:
        if getattr(settings, name) is not None:
            require_number(flag_of(name), getattr(settings, name), least=0, most=1)
