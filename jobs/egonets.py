"""spark-submit jobs/egonets.py …, with the arguments of `netexp egonets`."""

import sys

from netexp_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["egonets", *sys.argv[1:]]))
