"""The options of `egonets` and `suggest`, checked without Spark."""

from dataclasses import dataclass

from netexp_spark.runtime.errors import InputError, require_choice, require_number, require_whole

SCORES = ("common", "adamic-adar", "resource", "circles", "circle-degree", "blend")
CIRCLE_METHODS = ("potts", "components")
DEFAULT_RESOLUTION = 0.1
DEFAULT_TOP = 10
DEFAULT_HUB_DEGREE = 2000
_MOST_COLOURS = 256


@dataclass(frozen=True)
class Splitting:
    """How ego-nets are built and split into circles."""

    colours: int | None = None
    circles: str = "potts"
    resolution: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_whole("--seed", self.seed, least=-(2**63))
        require_choice("--circles", self.circles, CIRCLE_METHODS)
        if self.colours is not None:
            require_whole("--colours", self.colours, least=1, most=_MOST_COLOURS)
        if self.resolution is not None:
            require_number("--resolution", self.resolution, least=0)
            if self.circles != "potts":
                raise InputError(
                    "--resolution has no meaning for components. Leave it out, "
                    "or use --circles potts."
                )

    @property
    def penalty(self) -> float | None:
        """Potts's a, or None for components."""
        if self.circles != "potts":
            return None
        return DEFAULT_RESOLUTION if self.resolution is None else self.resolution


@dataclass(frozen=True)
class Suggesting:
    top: int = DEFAULT_TOP
    score: str = "auto"
    holdout: float | None = None
    hub_degree: int = DEFAULT_HUB_DEGREE

    def __post_init__(self) -> None:
        require_whole("--top", self.top, least=1)
        require_choice("--score", self.score, ("auto", *SCORES))
        require_whole("--hub-degree", self.hub_degree, least=1)
        if self.holdout is not None:
            require_number("--holdout", self.holdout)
            if not 0 < self.holdout < 1:
                raise InputError(
                    f"--holdout must be a share between 0 and 1, such as 0.1, not {self.holdout}."
                )


def require_whole_graph(*, communities: bool, has_egos: bool) -> None:
    if communities and has_egos:
        raise InputError(
            "--communities needs every node's circles, so it cannot go with --egos. "
            "Leave one of them out."
        )
