"""spark-submit jobs/doctor.py …, with the arguments of `netexp doctor`."""

import sys

from netexp_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["doctor", *sys.argv[1:]]))
