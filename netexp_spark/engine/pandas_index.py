"""The index of a pandas frame, as the metadata of a Parquet file or an Arrow table records it.

pandas stores an index as the last columns, except that it keeps evenly spaced integers only in the
metadata. Consecutive user ids are such an index.
"""

from dataclasses import dataclass

import pyarrow as pa

UNNAMED = "__index_level_0__"  # as pandas names the column of a stored index


@dataclass(frozen=True)
class PandasIndex:
    # The levels that may identify the rows. Integers without a name are left by any filter or sort.
    names: tuple[str, ...] = ()
    unstored: range | None = None  # the values of its one level, if no column has them

    @classmethod
    def of(cls, schema: pa.Schema) -> "PandasIndex":
        try:
            levels = (schema.pandas_metadata or {}).get("index_columns", [])
        except ValueError:  # pandas could not read this metadata either
            return cls()
        for level in levels:
            if isinstance(level, dict) and level.get("kind") == "range":
                values = range(level["start"], level["stop"], level["step"])
                name = UNNAMED if level["name"] is None else str(level["name"])
                counts_rows = name == UNNAMED and (values.start, values.step) == (0, 1)
                is_stored = name.lower() in map(str.lower, schema.names)
                return cls() if counts_rows or is_stored else cls((name,), values)
        row_numbers = {
            stored.name
            for stored in schema
            if stored.name.startswith("__index_level_") and pa.types.is_integer(stored.type)
        }
        return cls(
            tuple(name for name in levels if name in schema.names and name not in row_numbers)
        )
