"""`Engine`: everything that a job may ask of whatever runs it.

A job holds its data in two forms. Tables are PySpark DataFrames ("frames") on every engine, and
packed arrays are `Shards`. Whatever the DataFrame API cannot do alike on every engine is a method
here or of `ShardRunner`, so each job is written once. `session.engine_of` finds the engine of a
session or a frame.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame

from netexp_spark.engine.files import FileColumns, Lines
from netexp_spark.engine.shards import ShardRunner, Shards
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.store import Store
from netexp_spark.runtime.tally import Tally

# In a superstep, this column holds a struct (smallest, count) of the messages that a node received.
# It is null if there were none. The name is the one that GraphFrames uses.
MESSAGES = "_pregel_msg_"


def nondeterministic_condition_error(text: str) -> InputError:
    """The error for a `--where` whose result could change from one run to the next."""
    return InputError(
        f"--where {text!r} would keep other rows on every run. Use a hash, not rand()."
    )


class Engine(ShardRunner):
    """The operations that differ between classic Spark, Spark Connect and the embedded engine.

    `SparkEngine` runs tasks on Spark's executors. `ConnectEngine` and `EmbeddedEngine` run them on
    threads of this process. In all three, "the driver" is the process that runs the job's own code.
    """

    name: str
    versions: Mapping[str, str] = {}  # of the libraries that only this engine uses, by name

    # Memory and disks.

    @property
    @abstractmethod
    def result_limit(self) -> int:
        """The largest result, in bytes, that one action may bring to the driver."""

    @abstractmethod
    def require_room(self, what: str, size: float) -> None:
        """Raise an error if work that needs `size` bytes, over all its tasks, would not fit.

        `what` names the work in the message. An engine that can spill to disk never raises.
        """

    def explain_full_disk(self, error: Exception) -> SetupError | None:
        """Given a failure for lack of space, the error to raise if the engine's own disk ran out.

        None means that it was the disk to which the job writes its results.
        """
        return None

    # From frames to arrays.

    @abstractmethod
    def to_tables(self, frame: DataFrame) -> Shards[pa.Table]:
        """Turn the frame into shards of Arrow tables, each of up to about a million rows."""

    @abstractmethod
    def to_parts(
        self, frame: DataFrame, part: Column, parts: int, order: Sequence[Column] = ()
    ) -> Shards[pa.Table]:
        """Turn the frame into `parts` shards, sending each row to the part that `part` gives it.

        Parts are numbered from 0. Each holds one Arrow table, sorted by `order` ascending, or no
        item at all if it got no rows.
        """

    @abstractmethod
    def to_driver(self, frame: DataFrame) -> pa.Table:
        """Collect the frame's rows on the driver, in no fixed order."""

    # Frames.

    @abstractmethod
    def materialise(self, frame: DataFrame) -> DataFrame:
        """Compute the frame now, and return its rows as a frame without lineage."""

    @abstractmethod
    def keep(self, frame: DataFrame) -> DataFrame:
        """Return a frame of the same rows that is computed only once, however often it is used.

        On classic Spark this is a lazy `persist`. The other engines materialise the frame.
        """

    @abstractmethod
    def release(self, frame: DataFrame) -> None:
        """Free a frame that `materialise` or `keep` returned. It must not be used again."""

    @abstractmethod
    def release_all(self) -> None:
        """Free the cached data that finished jobs left in the session."""

    @abstractmethod
    def checkpoint_in(self, folder: str) -> None:
        """Offer a folder for checkpoints, so that a job survives the loss of a worker.

        Every worker must be able to reach the folder. An engine that has no remote workers, or that
        has such a folder already, ignores it.
        """

    @abstractmethod
    def remove_checkpoints(self) -> None:
        """Delete all of the session's checkpoint files. Call this only just before it stops."""

    @abstractmethod
    def with_position(
        self, frame: DataFrame, name: str, order: Sequence[Column]
    ) -> tuple[DataFrame, int]:
        """Add a column `name` that numbers the rows from 0. Return the frame and its row count.

        The rows are numbered by `order`, which must have no ties.
        """

    @abstractmethod
    def with_fixed_rules(self, make: Callable[[], DataFrame]) -> DataFrame:
        """Build a query by calling `make`, with the time zone set to UTC and ANSI mode on.

        The defaults of those two settings vary with the machine and with Spark's version, and would
        change the rows. A value that the user has set is respected.
        """

    @abstractmethod
    def condition(self, frame: DataFrame, text: str) -> Column:
        """Turn the user's `--where`, in Spark SQL, into a boolean column over the frame.

        The column selects the same rows on every engine. A nondeterministic condition is refused,
        and the embedded engine raises `NeedsSpark` for any that it might read differently.
        """

    # Graphs as frames of nodes (id, …) and arcs (src, dst).

    @abstractmethod
    def supersteps(
        self, nodes: DataFrame, arcs: DataFrame, count: int, send: str, update: Mapping[str, Column]
    ) -> DataFrame:
        """Run `count` supersteps of Pregel, and return the nodes as a materialised frame.

        In each superstep, every node whose column `fresh` is true sends the value of its column
        `send` along its arcs. Then each column named in `update` is replaced by its expression,
        which may use the node's old columns and `MESSAGES`. `update` must include `fresh`.
        """

    @abstractmethod
    def component_sizes(self, nodes: int, edges: DataFrame) -> Tally:
        """Count the connected components of each size, in the graph on nodes 0 to `nodes` − 1."""

    # Files. Pass each path through `Store.for_engine` first.

    @abstractmethod
    def store(self, uri: str) -> Store:
        """Return the `Store` that lists, reads and writes the files at this URI."""

    @abstractmethod
    def read_lines(self, paths: Sequence[str], *, whole: bool) -> Lines:
        """Open text files, decompressing those that end in .gz or .bz2.

        With `whole`, each file is read as one piece of text and is not split into lines.
        """

    @abstractmethod
    def read_columns(self, paths: Sequence[str], file_format: str) -> FileColumns:
        """Open Parquet or ORC files, which must all have the same schema."""

    @abstractmethod
    def read_catalog(self, name: str) -> DataFrame:
        """Open a table or a view in the session's catalog."""

    @abstractmethod
    def write_parquet(self, frame: DataFrame, folder: str, plain: Sequence[str]) -> int:
        """Write the frame as a folder of Parquet files, and return the number of rows written.

        The columns named in `plain` are written without dictionary encoding.
        """

    @abstractmethod
    def write_lines(
        self, frame: DataFrame, line: Column, order: Sequence[Column], folder: str
    ) -> None:
        """Write the text `line` for each row, sorted by `order` ascending, to one file.

        The file is in `folder`, and its name starts with `part-`.
        """
