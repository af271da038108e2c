"""Finding a Java that Spark 4 runs on."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from netexp_spark.runtime.errors import SetupError

OLDEST, NEWEST = 17, 22

_REMEDY = (
    "Install Java 17 or 21 (Debian and Ubuntu: apt install default-jre-headless; "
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
    version = int(found[1])
    if not OLDEST <= version <= NEWEST:  # later ones lack a call that Spark's Hadoop makes
        age = "old" if version < OLDEST else "new"
        raise SetupError(f"{java} is Java {version}, which is too {age} for Spark 4.1. {_REMEDY}")
    return java
