"""Finding a Java that the installed Spark runs on."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from netexp_spark.engine.spark.installation import Build
from netexp_spark.runtime.errors import SetupError

_REMEDY = (
    "Install Java 17 (Debian and Ubuntu: apt install openjdk-17-jre-headless; "
    "macOS: brew install openjdk@17), and set JAVA_HOME to it if it is not the java on your PATH."
)


def find_java() -> str:
    """The path of the Java that Spark will start, once its version has been checked."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        where = f"JAVA_HOME is {home}, which has no bin/java" if home else "none is on the PATH"
        raise SetupError(f"Spark needs Java, but {where}. {_REMEDY}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace")
    found = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
    if answer.returncode != 0 or found is None:
        raise SetupError(f"Spark needs Java, but {java} does not run. {_REMEDY}")
    version, build = int(found[1]), Build.detect()
    if version not in (usable := _usable_with(build)):
        age = "old" if version < usable.start else "new"
        raise SetupError(f"{java} is Java {version}, which is too {age} for {build}. {_REMEDY}")
    return java


def _usable_with(build: Build) -> range:
    """The major versions of Java that this build of Spark runs on."""
    if build.spark < (4, 0):
        return range(8, 21)  # its Arrow library does not work on 21
    if build.spark < (4, 2):
        return range(17, 23)  # later ones lack a call that its Hadoop makes
    return range(17, 26)
