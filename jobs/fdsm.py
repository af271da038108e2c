"""spark-submit jobs/fdsm.py …, with the arguments of `netexp fdsm`."""

import sys

from netexp_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["fdsm", *sys.argv[1:]]))
