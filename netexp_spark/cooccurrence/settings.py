"""The options of `fdsm`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, InputTable, Option, Real, Seed, Whole
from netexp_spark.runtime.settings import Settings, unless_given

if TYPE_CHECKING:
    from netexp_spark.engine.foreign import AnyTable

AUTO, FITTED = "auto", "fitted"
_USUAL_LEVEL = 0.05
MOST_EDGES = 100_000_000  # because every task holds the whole graph


@dataclass(frozen=True, kw_only=True)
class FdsmSettings(Settings):
    title = "pairs and sampling"

    project: Annotated[str, Option("the side whose nodes are paired: a column, src or dst", "COL")]
    src: Annotated[str, Option("the column of one side", python_only=True)] = "src"
    dst: Annotated[str, Option("the column of the other side", python_only=True)] = "dst"
    correction: Annotated[
        str, Choice("the correction for many tests", among=("bh", "holm", "bonferroni"))
    ] = "bh"
    adjust: Annotated[
        str, Choice("which p-value to correct and rank by, p_tail or p", among=(FITTED, "counted"))
    ] = FITTED
    significance: Annotated[
        float | None,
        Real(
            "also give the pairs that pass this level, as the table edges", "LEVEL", least=0, most=1
        ),
    ] = None
    min_cooccurrence: Annotated[int, Whole("leave out pairs that co-occur less often", least=1)] = 1
    top: Annotated[
        int | None, Whole("give only this many pairs, the strongest", least=1, most=2**31 - 1)
    ] = None
    top_per_node: Annotated[
        int | None,
        Whole("give each node's strongest pairs, as the table related", least=1, most=2**31 - 1),
    ] = None
    truth: Annotated[
        "AnyTable | None",
        InputTable("true pairs, in a table's first two columns, to judge the ranking by"),
    ] = None
    labels: Annotated[
        "AnyTable | None",
        InputTable("(id, name), for the tables and the report", columns=("id", "name")),
    ] = None
    samples: Annotated[
        int | str,
        Whole(
            "random graphs to draw; auto stops when the significant pairs have settled",
            "N|auto",
            least=1,
            most=10**7,
            words={AUTO: AUTO},
        ),
    ] = 10_000
    sampler: Annotated[
        str, Choice("the Markov chain; giving swaps makes it swap", among=("curveball", "swap"))
    ] = unless_given("curveball")
    rounds: Annotated[
        int, Whole("rounds of curveball between samples", least=1, most=2**31 - 1)
    ] = unless_given(10)
    swaps: Annotated[
        int | str | None,
        Whole(
            "swaps between samples (m ln m, for m edges)",
            "N|auto",
            least=1,
            most=10**12,
            words={AUTO: AUTO},
        ),
    ] = None
    theta: Annotated[
        str, Choice("what the search for the number of swaps compares", among=("mean", "sd"))
    ] = unless_given("mean")
    threshold: Annotated[
        float, Real("that search takes the fewest swaps with θ below this", least=0.001, most=1)
    ] = unless_given(0.02)
    seed: Seed = 0

    @property
    def level(self) -> float:
        return _USUAL_LEVEL if self.significance is None else self.significance

    def check(self) -> None:
        if self.has("swaps") and not self.has("sampler"):
            self.settle(sampler="swap")
        if self.has("swaps") and self.sampler != "swap":
            raise InputError("--swaps is for --sampler swap. Choose that, or give --rounds.")
        if self.has("rounds") and self.sampler != "curveball":
            raise InputError("--rounds is for --sampler curveball. Choose that, or give --swaps.")
        if self.swaps != AUTO and (self.has("theta") or self.has("threshold")):
            raise InputError("--theta and --threshold need --swaps auto. Add that.")
