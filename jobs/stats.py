"""spark-submit jobs/stats.py …, with the arguments of `netexp stats`."""

import sys

from netexp_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["stats", *sys.argv[1:]]))
