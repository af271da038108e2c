"""Shards as lists in this process. Items are passed on as they are, and never copied."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic

from netexp_spark.engine.in_process.tasks import run_tasks, stop_if_abandoned
from netexp_spark.engine.shards import Item, Other, ShardRunner, Shards


class ThreadRunner(ShardRunner):
    """Runs tasks on threads of this process, whose memory they may exhaust."""

    @abstractmethod
    def too_large(self, reason: str) -> Exception:
        """Make the error for work that does not fit in memory. It says what to use instead."""


@dataclass(frozen=True)
class SharedValue(Generic[Item]):
    """A `Shared` value for threads. They share memory, so there is nothing to send or destroy."""

    value: Item

    def destroy(self) -> None:
        pass


@dataclass(frozen=True)
class Lineage:
    """How to compute some shards: a function for each part, and the shards that it reads."""

    make: Callable[[int], Iterable[Any]]  # a part's items
    sources: Sequence["ListShards[Any]"] = ()


class ListShards(Shards[Item]):
    """Shards whose parts are computed on threads, and cached as lists.

    Kept shards drop their lineage once every part is cached. Python then frees each earlier step as
    soon as nothing refers to it, so `cut_lineage` and `release` have nothing to do.
    """

    engine: ThreadRunner

    def __init__(self, engine: ThreadRunner, parts: int, lineage: Lineage) -> None:
        self.engine, self.parts = engine, parts
        self._lineage: Lineage | None = lineage
        self._kept: dict[int, list[Item]] | None = None

    def map_parts(self, work: Callable[[int, Iterator[Item]], Iterable[Other]]) -> Shards[Other]:
        lineage = Lineage(lambda part: work(part, self._items(part)), [self])
        return ListShards(self.engine, self.parts, lineage)

    def shuffle(self: "ListShards[tuple[int, Other]]", parts: int) -> Shards[list[Other]]:
        # Each reader gets a list of its own, which it may sort or empty.
        return _Inboxes(self, parts).map(list)

    def zip(self, other: Shards[Other]) -> Shards[tuple[Item, Other]]:
        assert isinstance(other, ListShards) and other.parts == self.parts

        def pairs(part: int) -> Iterator[tuple[Item, Other]]:
            return zip(self._items(part), other._items(part), strict=True)

        return ListShards(self.engine, self.parts, Lineage(pairs, [self, other]))

    def keep(self) -> Shards[Item]:
        if self._kept is None:
            self._kept = {}
        return self

    def cut_lineage(self) -> None:
        pass

    def release(self) -> None:
        pass

    def collect(self) -> list[Item]:
        self._run_shuffles()
        # With only a few more parts than cores, run them all at once. Three tasks on two cores then
        # end sooner, because no core idles while the third runs.
        threads = self.parts if self.parts < 2 * self.engine.cores else self.engine.cores
        parts = run_tasks(
            lambda part: list(self._items(part)), self.parts, threads, self.engine.too_large
        )
        return [item for items in parts for item in items]

    def aggregate(self: "ListShards[Other]", merge: Callable[[Other, Other], Other]) -> Other:
        def merge_part(_: int, items: Iterator[Other]) -> Iterator[Other]:
            for first in items:
                yield reduce(merge, items, first)

        return reduce(merge, self.map_parts(merge_part).collect())

    def _run_shuffles(self) -> None:
        """Run the shuffles that these shards depend on.

        This happens before any task starts, because a shuffle needs every thread for its own tasks.
        """
        for source in self._lineage.sources if self._lineage else ():
            source._run_shuffles()

    def _items(self, part: int) -> Iterator[Item]:
        """Iterate over one part's items, computing them unless they are cached."""
        lineage, kept = self._lineage, self._kept
        if kept is None or part not in kept:
            assert lineage is not None
            made = map(_pass_unless_abandoned, lineage.make(part))
            if kept is None:
                return made
            kept[part] = list(made)
            if len(kept) == self.parts:
                self._lineage = None
        return iter(kept[part])


class _Inboxes(ListShards[list[Any]]):
    """The result of a shuffle: one list of messages in each part.

    Like Spark's shuffle files, the lists are kept for later actions.
    """

    def __init__(self, messages: ListShards[tuple[int, Any]], parts: int) -> None:
        self.engine, self.parts = messages.engine, parts
        self._lineage, self._kept = None, None
        self._messages: Shards[tuple[int, Any]] | None = messages

    def _run_shuffles(self) -> None:
        if messages := self._messages:
            inboxes: list[list[Any]] = [[] for _ in range(self.parts)]
            for part, message in messages.collect():
                inboxes[part].append(message)
            self._kept = {part: [inbox] for part, inbox in enumerate(inboxes)}
            self._messages = None


def _pass_unless_abandoned(item: Other) -> Other:
    stop_if_abandoned()
    return item
