"""spark-submit jobs/run.py …, with the arguments of `netexp run`."""

import sys

from netexp_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
