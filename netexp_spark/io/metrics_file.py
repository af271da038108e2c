"""Reading a file of metrics."""

import os
from typing import Any

from pyspark.sql import SparkSession

from netexp_spark.io.source import PathLike, store_for
from netexp_spark.runtime.errors import InputError, did_you_mean
from netexp_spark.runtime.toml import tomllib

_MOST_BYTES = 2**20
_EXAMPLE = "Write a table for each metric, such as [metrics.views]."


def read_metrics_file(spark: SparkSession, path: PathLike) -> dict[str, Any]:
    """Its whole document, whose only key is `metrics`."""
    name = os.fspath(path)
    store = store_for(name, lambda: spark)
    try:
        with store.open(store.absolute(name)) as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError("it is over 1 MiB")
        document = tomllib.loads(content.decode("utf-8-sig"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read --metrics {name} as TOML in UTF-8: {reason}. Check the file."
        ) from None
    for key in (key for key in document if key != "metrics"):
        raise InputError(f"{name} has the key {key!r}. {did_you_mean(key, ['metrics'], _EXAMPLE)}")
    tables = document.get("metrics")
    if not (tables and isinstance(tables, dict) and all(type(t) is dict for t in tables.values())):
        raise InputError(f"{name} does not define its metrics as tables. {_EXAMPLE}")
    return document
