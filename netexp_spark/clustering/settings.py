"""The options of `cluster`."""

from dataclasses import Field, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from netexp_spark.clustering.methods import METHODS, methods_that_take
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT, LocalLimit
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, InputTable, Option, Real, Seed, Whole
from netexp_spark.runtime.settings import unless_given
from netexp_spark.runtime.wording import format_count

if TYPE_CHECKING:
    from netexp_spark.engine.foreign import AnyTable

_MOST_DEFAULT_CLUSTERS, _NODES_PER_DEFAULT_CLUSTER = 100, 20
_ALL, MODULARITY = "all", "modularity"


@dataclass(frozen=True, kw_only=True)
class ClusterSettings(KindSettings):
    title = "clustering"

    method: Annotated[str, Choice("the method", among=METHODS)] = "multilevel"
    k: Annotated[
        int | None,
        Whole(
            "the number of clusters, or for leiden of effective ones "
            f"({_MOST_DEFAULT_CLUSTERS}, or fewer on a small graph)",
            "K",
            least=1,
        ),
    ] = None
    imbalance: Annotated[
        float,
        Real(
            "how far a cluster may exceed the mean size; nomas has no limit unless given one",
            least=0,
        ),
    ] = unless_given(0.03)
    objective: Annotated[
        str,
        Choice(
            "what to minimise; with modularity, leiden finds communities",
            among=("leakage", "cut", MODULARITY),
        ),
    ] = unless_given("leakage")
    nodes: Annotated[
        "AnyTable | None",
        InputTable("a table with id, and the column node_weight", python_only=True),
    ] = None
    node_weight: Annotated[
        str | None, Option("balance on this column of the nodes, and not on size", "COL")
    ] = None
    previous: Annotated[
        "AnyTable | None",
        InputTable(
            "start from this table of (id, cluster), and move few of its nodes",
            "CLUSTERS",
            columns=("id", "cluster"),
        ),
    ] = None
    epsilon: Annotated[int, Whole("the least distance between centres", "HOPS", least=2)] = (
        unless_given(3)
    )
    seeds_per_round: Annotated[
        int | str | None,
        Whole("fewer seeds send fewer messages, in more rounds (all)", least=1, words={_ALL: _ALL}),
    ] = None
    alpha: Annotated[
        float | None,
        Real(
            "the penalty on size: nomas's exponent (2), or fennel's last factor (1)",
            least=0,
            most=30,
        ),
    ] = None
    passes: Annotated[int, Whole("passes over the nodes", least=1)] = unless_given(10)
    workers: Annotated[
        int | None,
        Whole("logical workers that stream at once (one for each 2 million edges)", least=1),
    ] = None
    local_limit: LocalLimit = DEFAULT_LOCAL_LIMIT
    seed: Seed = 0

    @property
    def most_seeds(self) -> int | None:
        """In a round of the ε-net. None stands for all."""
        return None if isinstance(self.seeds_per_round, str) else self.seeds_per_round

    def check(self) -> None:
        super().check()
        if self.randomise is not None:
            self.require_two_sides()
        for name in self.given:
            methods = methods_that_take(name)
            if methods and self.has(name) and self.method not in methods:
                raise InputError(
                    f"{self.flag(name)} has no meaning for {self.method}. "
                    f"Leave it out, or use --method {' or '.join(methods)}."
                )
        if self.objective == MODULARITY:
            if self.method != "leiden":
                raise InputError("Only leiden can maximise modularity. Give --method leiden.")
            for name in filter(self.has, ("k", "node_weight")):
                raise InputError(
                    f"{self.flag(name)} has no meaning for modularity, by which the graph sets "
                    "the communities' sizes. Leave one of the two out."
                )
        if self.node_weight is not None and self.nodes is None:
            raise InputError("--node-weight names a column of --nodes. Give that table too.")

    def require_two_sides(self) -> None:
        if not METHODS[self.method].has_levels:
            raise InputError(
                f"{self.method} cannot cluster one side of a two-sided graph. Leave out --method."
            )

    @classmethod
    def describe(cls, field: Field[Any]) -> str:
        methods = methods_that_take(field.name)
        return (f"for {', '.join(methods)}: " if methods else "") + super().describe(field)

    def cluster_count(self, nodes: int, default: int | None = None) -> int:
        """k, for a graph of this many nodes."""
        if self.k is None:
            usual = max(2, min(_MOST_DEFAULT_CLUSTERS, nodes // _NODES_PER_DEFAULT_CLUSTER))
            return min(nodes, default or usual)
        if self.k > nodes:
            raise InputError(
                f"-k is {self.k:,}, but the graph has only {format_count(nodes, 'node')}. "
                f"Ask for at most {format_count(nodes, 'cluster')}."
            )
        return int(self.k)
