"""The GraphFrames jars for a build of Spark: found in a folder, or downloaded once and cached."""

import hashlib
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from netexp_spark.engine.spark import maven
from netexp_spark.engine.spark.installation import Build
from netexp_spark.runtime.errors import SetupError

GROUP = "io.graphframes"
_VERSIONS = {3: "0.11.0", 4: "0.12.3"}  # by Spark's major version
_CHECKSUMS = {
    "graphframes-spark3_2.12": "c55c33315eab1cdfbd9017ed67a659b1c8f2b851818447ea17dd4f605f2a6c91",
    "graphframes-graphx-spark3_2.12": (
        "169fe4778aafb1dab84697f46ef85660677192edf8ea657eacc8794566eb4955"
    ),
    "graphframes-spark4_2.13": "a78958f7ea3ac89ed1ea9dbbd1546f403d94151e969bb0de96e33697a5f49f50",
    "graphframes-graphx-spark4_2.13": (
        "385ea9934bdeedff9cd4591df66ada45ce739148f15fe947a032886997626675"
    ),
}


@dataclass(frozen=True)
class Jar:
    artifact: str
    version: str

    @property
    def file_name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    @property
    def coordinates(self) -> str:
        return f"{GROUP}:{self.artifact}:{self.version}"

    def is_intact(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == _CHECKSUMS.get(self.artifact)


def jars_for(build: Build | None = None) -> list[Jar]:
    """GraphFrames' jar and that of its copy of GraphX, by default for the installed build."""
    build = build or Build.detect()
    major = max(3, min(build.spark[0], 4))
    names = (f"{name}-spark{major}_{build.scala}" for name in ("graphframes", "graphframes-graphx"))
    return [Jar(name, _VERSIONS[major]) for name in names]


def find_local_jars() -> list[Path]:
    """The paths of both jars if both are already on this machine, and otherwise an empty list."""
    found = [_find(jar) for jar in jars_for()]
    return [path for path in found if path] if all(found) else []


def resolve_jars(ivy_settings: str | None = None, build: Build | None = None) -> list[Path]:
    """Return the paths of both jars for a build, downloading any that is missing."""
    jars = jars_for(build)
    if jars[0].artifact not in _CHECKSUMS:
        raise SetupError(
            f"netexp has no checksum for {jars[0].file_name}, so it does not fetch it. "
            f"Start Spark with --packages {jars[0].coordinates}."
        )
    try:
        return [_find(jar) or _fetch(jar, ivy_settings) for jar in jars]
    except (SetupError, OSError) as error:
        if os.environ.get("NETEXP_JARS"):
            raise
        names = " and ".join(jar.file_name for jar in jars)
        raise SetupError(
            f"{error} For GraphFrames, set DEFAULT_ARTIFACT_REPOSITORY to a Maven mirror, "
            f"or NETEXP_JARS to a folder with {names}."
        ) from None


def _folder() -> Path:
    return Path(os.environ.get("NETEXP_JARS") or platformdirs.user_cache_path("netexp") / "jars")


def _find(jar: Jar) -> Path | None:
    # Spark's --packages puts the group in front of the name.
    paths = sorted(_folder().absolute().glob(f"*{jar.file_name}"))
    return next((path for path in paths if jar.is_intact(path.read_bytes())), None)


def _fetch(jar: Jar, ivy_settings: str | None) -> Path:
    """Download a jar into the cache folder, if its checksum is right."""
    folder = _folder()
    if os.environ.get("NETEXP_JARS"):
        raise SetupError(
            f"NETEXP_JARS is {folder}, which has no intact {jar.file_name}. "
            "Copy it there, or unset NETEXP_JARS to have it downloaded."
        )
    with tempfile.TemporaryDirectory() as scratch:
        content = maven.download(GROUP, jar.artifact, jar.version, Path(scratch), ivy_settings)
    if not jar.is_intact(content):
        raise SetupError(f"The downloaded {jar.file_name} has the wrong checksum.")
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f".{os.getpid()}.partial"
    partial.write_bytes(content)
    return partial.replace(folder / jar.file_name)
