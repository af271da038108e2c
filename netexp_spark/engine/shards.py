"""`Shards`: a distributed collection of Python objects, which are mostly packed arrays.

It is the small part of Spark's RDD API that the jobs need, so that an engine without RDDs can
provide it too. A "part" is what Spark calls a partition.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, Protocol, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

Item = TypeVar("Item", covariant=True)
Other = TypeVar("Other")
Key = TypeVar("Key", bound=Hashable)
Arrays = Mapping[str, Any]  # a piece of a table, as one array for each column name


class Shared(Protocol[Item]):
    """A broadcast value, which is sent to each worker once. Tasks must not change it."""

    @property
    def value(self) -> Item: ...

    def destroy(self) -> None:
        """Free the workers' copies. No task may read the value afterwards."""


class Shards(ABC, Generic[Item]):
    """A lazy collection of items, divided into `parts` parts that are numbered from 0.

    Each task works on one part. As with an RDD, nothing runs until an action (`collect`,
    `aggregate`, `sum` or `compute`) asks for a result, and each action computes the items again
    unless they are kept.

    A task must not change the items that it is given. Where tasks are threads, another task may
    hold the same objects.
    """

    engine: "ShardRunner"
    parts: int

    @abstractmethod
    def map_parts(self, work: Callable[[int, Iterator[Item]], Iterable[Other]]) -> "Shards[Other]":
        """Replace the items of each part with those of `work(part's number, part's items)`."""

    @abstractmethod
    def shuffle(self: "Shards[tuple[int, Other]]", parts: int) -> "Shards[list[Other]]":
        """Deliver messages. Each item is a pair (number of the receiving part, message).

        The result has `parts` parts, each with exactly one item: the list of its messages, which
        may be empty and is in no fixed order.
        """

    @abstractmethod
    def zip(self, other: "Shards[Other]") -> "Shards[tuple[Item, Other]]":
        """Pair the items by position. Both sides need the same parts, of the same lengths."""

    @abstractmethod
    def keep(self) -> "Shards[Item]":
        """Cache the items when they are first computed. Returns `self`, not a copy."""

    @abstractmethod
    def cut_lineage(self) -> None:
        """Checkpoint kept shards, so that a long loop does not build an ever longer plan."""

    @abstractmethod
    def release(self) -> None:
        """Let the cached items be freed. The shards stay usable, but may be computed again."""

    @abstractmethod
    def collect(self) -> list[Item]:
        """Bring all the items to the driver, in the order of their parts."""

    @abstractmethod
    def aggregate(self: "Shards[Other]", merge: Callable[[Other, Other], Other]) -> Other:
        """Reduce the items to one on the driver. There must be at least one item.

        `merge` must be associative and commutative, as engines group the items in different ways.
        """

    def map(self, work: Callable[[Item], Other]) -> "Shards[Other]":
        return self.map_parts(lambda _, items: (work(item) for item in items))

    def flat_map(self, work: Callable[[Item], Iterable[Other]]) -> "Shards[Other]":
        return self.map_parts(lambda _, items: (made for item in items for made in work(item)))

    def group_by_key(
        self: "Shards[tuple[Key, Other]]", parts: int
    ) -> "Shards[tuple[Key, list[Other]]]":
        """Turn pairs (key, value) into one pair (key, list of its values) for each key.

        Keys must be integers or tuples of them. A key's hash chooses its part, and the hash of a
        string would differ between processes.
        """
        return (
            self.map(lambda pair: (hash(pair[0]) % parts, pair))
            .shuffle(parts)
            .flat_map(_group_pairs)
        )

    def sum(self: "Shards[int]") -> int:
        return sum(self.map_parts(lambda _, items: [sum(items)]).collect())

    def compute(self) -> None:
        """Compute kept shards now, so that the shards that they come from can be released."""
        self.map(lambda _: 1).sum()


class ShardRunner(ABC):
    """The part of an `Engine` that runs shards, and makes frames of what they produce."""

    spark: SparkSession

    @property
    @abstractmethod
    def cores(self) -> int:
        """The number of tasks that run at once."""

    @property
    @abstractmethod
    def is_local(self) -> bool:
        """Whether tasks run on the driver's machine."""

    def threads_for(self, tasks: int) -> int:
        """How many cores each of so few tasks may use. On a cluster, others have the rest."""
        return max(1, self.cores // tasks) if self.is_local else 1

    @abstractmethod
    def scatter(self, items: Sequence[Other], parts: int) -> Shards[Other]:
        """Make shards of items on the driver: `parts` consecutive runs of nearly equal length."""

    @abstractmethod
    def share(self, value: Other) -> Shared[Other]:
        """Broadcast a value, so that tasks can read it without each being sent a copy."""

    @abstractmethod
    def from_arrays(self, pieces: Shards[Arrays], schema: str) -> DataFrame:
        """Make a frame of the pieces' rows, without creating a Python object for each row.

        `schema` is in Spark's DDL, such as "src long, dst long". Each piece has an array for each
        of those columns.

        Rows of numbers are streamed, so a part may make any number of them. With text or lists,
        Spark holds a whole part's rows at once, so they should be no larger than the part's input.
        """

    @abstractmethod
    def from_driver(self, table: pa.Table) -> DataFrame:
        """Make a frame of an Arrow table that is on the driver."""


def _group_pairs(pairs: Iterable[tuple[Key, Other]]) -> Iterable[tuple[Key, list[Other]]]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups.items()
