"""spark-submit jobs/suggest.py …, with the arguments of `netexp suggest`."""

import sys

from netexp_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["suggest", *sys.argv[1:]]))
