"""PySpark's worker daemon, made quicker (`spark.python.daemon.module`).

Before each task a worker reads the index of every archive on its path again, and after it collects
garbage among all imported modules. Without the archives, and with the large libraries imported once
and frozen, a short task takes a fraction of the time.
"""

import gc
import sys
from importlib import import_module
from pathlib import Path


def main() -> None:
    sparks_own = ("pyspark.zip", "py4j-", "spark-core_")
    if any(Path(entry, "pyspark").is_dir() for entry in sys.path):  # else they are the only copy
        for entry in [entry for entry in sys.path if Path(entry).name.startswith(sparks_own)]:
            sys.path.remove(entry)
            sys.path_importer_cache.pop(entry, None)
    for library in ("numba", "pandas", "pyarrow", "pyspark.daemon"):
        import_module(library)
    gc.freeze()
    sys.modules["pyspark.daemon"].manager()


if __name__ == "__main__":
    main()
