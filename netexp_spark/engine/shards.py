"""Python objects, mostly packed arrays, that are spread over numbered parts."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

if TYPE_CHECKING:
    from netexp_spark.engine.base import Engine

Item = TypeVar("Item", covariant=True)
Other = TypeVar("Other")
Key = TypeVar("Key", bound=Hashable)


class Shared(Protocol[Item]):
    """A value that is sent to each worker once. Tasks read it, and never change it."""

    @property
    def value(self) -> Item: ...

    def destroy(self) -> None: ...


class Shards(ABC, Generic[Item]):
    """As with an RDD, nothing runs until a result is asked for, and a task works on one part.

    A task must not change the items that it is given, which may be another task's too.
    """

    engine: "Engine"
    parts: int

    @abstractmethod
    def map_parts(self, work: Callable[[int, Iterator[Item]], Iterable[Other]]) -> "Shards[Other]":
        """`work` takes a part's number and its items."""

    @abstractmethod
    def shuffle(self: "Shards[tuple[int, Other]]", parts: int) -> "Shards[list[Other]]":
        """From (part, message), one item in each part: its messages, in no fixed order."""

    @abstractmethod
    def zip(self, other: "Shards[Other]") -> "Shards[tuple[Item, Other]]":
        """Pair the items of two shards that have equally many in each part."""

    @abstractmethod
    def keep(self) -> "Shards[Item]":
        """Hold the items once they are computed. Returns these same shards."""

    @abstractmethod
    def cut_lineage(self) -> None:
        """Let kept shards forget how they were made, so that a long loop stays quick to plan."""

    @abstractmethod
    def release(self) -> None:
        """Allow kept items to be freed. The shards still work."""

    @abstractmethod
    def collect(self) -> list[Item]:
        """Bring the items to the driver, part by part."""

    @abstractmethod
    def aggregate(self: "Shards[Other]", merge: Callable[[Other, Other], Other]) -> Other:
        """Merge one or more items into one. Their order and grouping must not matter."""

    def map(self, work: Callable[[Item], Other]) -> "Shards[Other]":
        return self.map_parts(lambda _, items: (work(item) for item in items))

    def flat_map(self, work: Callable[[Item], Iterable[Other]]) -> "Shards[Other]":
        return self.map_parts(lambda _, items: (made for item in items for made in work(item)))

    def group_by_key(
        self: "Shards[tuple[Key, Other]]", parts: int
    ) -> "Shards[tuple[Key, list[Other]]]":
        """Keys are integers or tuples of them, whose hashes are the same in every process."""
        return self.map(lambda pair: (hash(pair[0]) % parts, pair)).shuffle(parts).flat_map(_groups)

    def sum(self: "Shards[int]") -> int:
        return sum(self.map_parts(lambda _, items: [sum(items)]).collect())

    def compute(self) -> None:
        """Fill kept shards now, so that what they are made from can be released."""
        self.map(lambda _: 1).sum()


def _groups(pairs: Iterable[tuple[Key, Other]]) -> Iterable[tuple[Key, list[Other]]]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups.items()
