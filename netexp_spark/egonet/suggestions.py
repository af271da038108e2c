"""`suggest`: the best non-friends of every node, and how well each score finds hidden friends."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.egonet import holdout as hiding
from netexp_spark.egonet.holdout import Ranking
from netexp_spark.egonet.introductions import (
    Introductions,
    combined,
    introductions_from,
    list_lengths,
)
from netexp_spark.egonet.ranker import fit
from netexp_spark.egonet.regroup import (
    count_triangles,
    find_circles,
    warn_of_weights,
    with_room_for,
)
from netexp_spark.egonet.scores import COMMON
from netexp_spark.egonet.settings import (
    DEFAULT_HUB_DEGREE,
    DEFAULT_TOP,
    SCORES,
    Splitting,
    Suggesting,
)
from netexp_spark.engine.base import Arrays
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import neighbour_values
from netexp_spark.graph.graph import AnyGraph, Graph, as_graph
from netexp_spark.graph.triangles import triples
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, even_bounds
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.reported import Reported, reported

_BYTES_PER_EDGE = 500  # in all tasks together, at the peak
_ENTRIES_PER_TASK = 24_000_000
_TIES_PER_TASK = 6_000_000
_SHARE_HIDDEN_TO_FIT = 0.1
_NODES_TRIED, _NODES_FITTED, _FEWEST_FRIENDS_TO_FIT = 20_000, 3_000, 200
_SCHEMA = "id long, candidate long, rank int, score double, mutual int"


@dataclass(frozen=True)
class Suggestions(Reported):
    suggestions: DataFrame  # (id, candidate, rank, score, mutual)
    score: str  # as asked, unless `auto` had too little to fit on
    hubs: int  # the nodes whose lists were shortened
    evaluation: dict[str, dict[str, float]] | None  # by score: recall and precision
    hidden_edges: int


@reported("suggest")
def suggest(
    graph: AnyGraph,
    *,
    top: int = DEFAULT_TOP,
    score: str = "auto",
    holdout: float | None = None,
    hub_degree: int = DEFAULT_HUB_DEGREE,
    colours: int | None = None,
    circles: str = "potts",
    resolution: float | None = None,
    seed: int = 0,
) -> Suggestions:
    """The suggestions always come from the whole graph. `holdout` adds an evaluation."""
    graph = as_graph(graph)
    Suggesting(top, score, holdout, hub_degree)
    warn_of_weights(graph)
    edges = graph.counts.edges
    graph.engine.require_room(f"suggestions from {edges:,} edges", edges * _BYTES_PER_EDGE)
    scorer = _Scorer(graph, Splitting(colours, circles, resolution, seed), hub_degree, top)
    training, hidden = (graph, None) if holdout is None else _split(graph, holdout, seed, "holdout")
    auto: Ranking = SCORES.index(hiding.FALLBACK)
    if score == "auto" or hidden is not None:
        with progress.stage("fit", "Fitting the score"):
            auto = scorer.fitted(training)
    evaluation, hidden_edges = None, 0
    if hidden is not None:
        with progress.stage("evaluate", "Judging the scores on hidden edges"):
            evaluation, hidden_edges = scorer.evaluation(training, hidden, auto)
    ranking = auto if score == "auto" else SCORES.index(score)
    with progress.stage("circles", "Finding circles"):
        table = scorer.table(ranking)
    used = SCORES[ranking] if isinstance(ranking, int) else "auto"
    return Suggestions(table, used, scorer.hubs, evaluation, hidden_edges)


class _Scorer:
    def __init__(self, graph: Graph, splitting: Splitting, hub_degree: int, top: int) -> None:
        self._graph, self._splitting = graph, splitting
        self._hub_degree, self._top = hub_degree, top

        def tally(block: Block) -> Ints:
            lengths = list_lengths(block.degrees, hub_degree)
            return np.array([lengths @ block.degrees, (lengths < block.degrees).sum()])

        self._pairs, self.hubs = graph.blocks.map(tally).aggregate(np.add).tolist()
        if self.hubs:
            progress.warn(
                f"{self.hubs:,} of the nodes have more than {hub_degree:,} friends, and introduce "
                "only those that they share most friends with. Raise --hub-degree to count all."
            )

    def fitted(self, training: Graph) -> Ranking:
        rest, hidden = _split(training, _SHARE_HIDDEN_TO_FIT, self._splitting.seed, "fit")
        bounds = self._ranges(min(_NODES_TRIED, training.counts.nodes))
        examples = (
            self._introductions(rest, bounds)
            .zip(hidden.recut(bounds))
            .flat_map(lambda pair: [e for h in pair[0] for e in hiding.examples_in(h, pair[1])])
            .collect()
        )
        if sum(is_friend.sum() for _, _, is_friend in examples) < _FEWEST_FRIENDS_TO_FIT:
            progress.warn(
                f"The graph has too few triangles to fit auto on, so auto is {hiding.FALLBACK}."
            )
            return SCORES.index(hiding.FALLBACK)
        return fit(*(np.concatenate(part)[:_NODES_FITTED] for part in zip(*examples, strict=True)))

    def evaluation(
        self, training: Graph, hidden: Graph, auto: Ranking
    ) -> tuple[dict[str, dict[str, float]], int]:
        top, bounds = self._top, self._ranges(training.counts.nodes)

        def tally(heard: list[Introductions], block: Block) -> Ints:
            hits = sum(
                (hiding.hits_in(part, block, auto, top) for part in heard),
                np.zeros(len(SCORES) + 1, np.int64),
            )
            return np.append(hits, [len(block.neighbours), np.count_nonzero(block.degrees)])

        judged = self._introductions(training, bounds).zip(hidden.recut(bounds))
        *hits, friends, nodes = judged.map(lambda pair: tally(*pair)).aggregate(np.add).tolist()
        if not friends:
            raise InputError(
                f"--holdout hid none of the {training.counts.edges:,} edges. Hide a larger share."
            )
        return {
            name: {"recall": found / friends, "precision": found / (nodes * top)}
            for name, found in zip((*SCORES, "auto"), hits, strict=True)
        }, friends // 2

    def table(self, ranking: Ranking) -> DataFrame:
        graph, top = self._graph, self._top

        def rows(heard: Introductions) -> Iterator[Arrays]:
            codes = unscramble(heard.keys)
            for ranked, values in hiding.top_candidates(heard, ranking, top):
                row, rank = filled = np.nonzero(ranked.candidates >= 0)
                yield {
                    "id": codes[ranked.nodes[row]],
                    "candidate": codes[ranked.candidates[filled]],
                    "rank": (rank + 1).astype(np.int32),
                    "score": values[filled],
                    "mutual": ranked.sums[row, rank, COMMON].astype(np.int32),
                }

        heard = self._introductions(graph, self._ranges(graph.counts.nodes))
        pieces = heard.flat_map(lambda held: (piece for part in held for piece in rows(part)))
        coded = from_arrays(pieces, _SCHEMA)
        return graph.codebook.decode(coded, "id", "candidate")

    def _ranges(self, nodes: int) -> list[int]:
        """Split the first `nodes` nodes so that what a range hears fits a task."""
        graph = self._graph
        share, arcs = nodes / graph.counts.nodes, 2 * graph.counts.edges
        by_entries = share * self._pairs / _ENTRIES_PER_TASK if arcs > _ENTRIES_PER_TASK else 1
        least = max(by_entries, share * arcs / _TIES_PER_TASK)
        return even_bounds(nodes, max(graph.engine.cores, int(least) + 1))

    def _introductions(self, graph: Graph, bounds: list[int]) -> Shards[list[Introductions]]:
        """For each range, a list of one, or of none if its nodes have no friends."""
        hub_degree = self._hub_degree
        split = triples(graph, self._splitting.colours).keep()
        graph = with_room_for(graph, count_triangles(split))
        own = graph.blocks.map(lambda b: (b, np.column_stack((b.keys, b.degrees))))
        sent = (
            find_circles(graph, split, self._splitting)
            .zip(neighbour_values(own, graph.bounds))
            .flat_map(lambda pair: introductions_from(*pair, bounds, hub_degree))
        )
        progress.step("scoring friends of friends")
        return sent.shuffle(len(bounds) - 1).map(lambda held: [combined(held)] if held else [])


def _split(graph: Graph, share: float, seed: int, purpose: str) -> tuple[Graph, Graph]:
    """The edges that are kept, and those that are hidden."""
    return (
        graph.keeping(lambda block: ~hiding.is_hidden(block, share, seed, purpose)),
        graph.keeping(lambda block: hiding.is_hidden(block, share, seed, purpose)),
    )
