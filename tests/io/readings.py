"""What an engine makes of some files. As a program, it prints the embedded engine's readings."""

import json
import sys
import warnings

import netexp_spark as ne
from netexp_spark.io.cells import Field
from netexp_spark.io.ends import end_fields
from netexp_spark.io.formats import open_table
from netexp_spark.io.load import load
from netexp_spark.io.options import ReadOptions


def reading_of(spark, path):
    """Its rows, summary and warnings, or its error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            table = open_table(spark, path, ReadOptions(), holds="edges")
            if "spend" in table.columns:
                fields = [Field("id", 0, "id"), Field("y", table.columns.index("spend"), "number")]
            else:
                fields = end_fields(table, None, None, None)
            loaded = load(table, fields)
        except ne.InputError as error:
            return str(error).partition("cut short (")[0]  # the unpacker's own words follow
    rows = sorted(repr(tuple(row)) for row in loaded.frame.collect())
    loaded.release()
    return [rows, loaded.summary, [str(w.message) for w in caught if w.category is UserWarning]]


if __name__ == "__main__":
    session = ne.spark_session(engine="embedded")
    print(json.dumps({path: reading_of(session, path) for path in sys.argv[1:]}))
