"""spark-submit jobs/generate.py …, with the arguments of `netexp generate`."""

import sys

from netexp_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["generate", *sys.argv[1:]]))
