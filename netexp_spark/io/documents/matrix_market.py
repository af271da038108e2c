"""Matrix Market: an entry is an edge between its row and its column, both numbered from 1."""

import io

import numpy as np
import pyarrow as pa
from scipy.io import mminfo, mmread
from scipy.sparse import coo_array

from netexp_spark.io.documents.document import Document, Malformed, require_node_count


def read_matrix_market(text: str) -> Document:
    content = text.encode().lstrip()
    if not content.startswith(b"%%"):  # some collections write the banner with one %
        content = b"%" + content
    try:
        rows, columns, entries, _, kind, symmetry = mminfo(io.BytesIO(content))
        require_node_count(max(rows, columns))
        if entries > len(content):
            raise Malformed(f"it declares {entries:,} entries, more than it could hold")
        matrix = coo_array(mmread(io.BytesIO(content)))
    except (ValueError, OverflowError) as error:
        raise Malformed(str(error).rstrip(".")) from None
    if kind == "complex":
        raise Malformed("its entries are complex numbers")
    # The reader mirrors a symmetric matrix, which would double every weight.
    stored = matrix.row >= matrix.col if symmetry != "general" else slice(None)
    edges = {
        "src": matrix.row[stored].astype(np.int64) + 1,
        "dst": matrix.col[stored].astype(np.int64) + 1,
        "weight": matrix.data[stored].astype(np.float64),
    }
    other_side = pa.array(np.arange(1, columns + 1)) if rows != columns else None
    return Document(
        pa.table(edges),
        pa.array(np.arange(1, rows + 1)),
        other_side,
        undirected=symmetry != "general",
    )
