"""The Spark that is installed here, as far as can be told before a session starts."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

from netexp_spark.runtime.errors import SetupError


@dataclass(frozen=True)
class Build:
    """A version of Spark and of its Scala, which together decide the jars that it can use.

    A jar is compiled for one major version of Spark, and for one version of Scala.
    """

    spark: tuple[int, int]
    scala: str

    @classmethod
    def detect(cls) -> "Build":
        """The build that a new session would use, judging by its jars or else by PySpark."""
        home = spark_home()
        for jar in home.glob("jars/spark-core_*.jar") if home else ():
            scala, _, spark = jar.name.removeprefix("spark-core_").partition("-")
            return cls(major_and_minor(spark), scala)
        version = major_and_minor(pyspark.__version__)
        return cls(version, "2.12" if version < (4, 0) else "2.13")

    @classmethod
    def of(cls, session: SparkSession) -> "Build":
        assert session._jvm is not None
        scala = session._jvm.scala.util.Properties.versionNumberString()
        return cls(major_and_minor(session.version), "{}.{}".format(*major_and_minor(scala)))

    def __str__(self) -> str:
        return "Spark {}.{}".format(*self.spark)


def spark_home() -> Path | None:
    """The folder of the Spark installation, or None if there is none.

    A YARN container has none, as PySpark is a zip file there. PySpark's own search would end the
    process in that case, so we do not use it.
    """
    if home := os.environ.get("SPARK_HOME"):
        return Path(home)
    package = Path(pyspark.__file__).parent
    return next((at for at in (package, package.parent.parent) if (at / "jars").is_dir()), None)


def major_and_minor(version: str) -> tuple[int, int]:
    """The first two numbers of a version, which may have a platform's suffix: 3.5.5-amzn-0."""
    major, minor = re.findall(r"\d+", version)[:2]
    return int(major), int(minor)


def require_supported(version: str) -> None:
    if not (3, 5) <= major_and_minor(version) < (5, 0):
        raise SetupError(
            f"This is Spark {version}, and netexp needs 3.5 or 4.x. "
            "Use another cluster, or unset SPARK_HOME if it names another Spark."
        )
