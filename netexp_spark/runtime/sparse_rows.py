"""A sparse matrix as a column of bytes, which Spark moves far faster than columns of lists."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from netexp_spark.runtime.arrays import narrow, offsets_of

_ENTRY = np.dtype([("column", "<i4"), ("value", "<f8")])


def pack_rows(matrix: csr_array) -> pa.Array:
    entries = np.empty(matrix.nnz, _ENTRY)
    entries["column"], entries["value"] = matrix.indices, matrix.data
    offsets = matrix.indptr.astype(np.int64) * _ENTRY.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(entries.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), matrix.shape[0], buffers).cast(pa.binary())


def unpack_rows(rows: pa.ChunkedArray, columns: int) -> csr_array:
    """A null is an empty row."""
    joined = rows.cast(pa.large_binary()).fill_null(b"").combine_chunks()
    offsets = offsets_of(pc.binary_length(joined).to_numpy() // _ENTRY.itemsize)
    _, starts, content = joined.buffers()
    first = np.frombuffer(starts, np.int64)[joined.offset]
    entries = np.frombuffer(content or b"", _ENTRY, offsets[-1], first)
    parts = entries["value"].copy(), entries["column"].copy(), narrow(offsets)
    return csr_array(parts, (len(joined), columns))
