"""The GraphFrames jars: found in a folder, or downloaded once and cached."""

import hashlib
import os
import tempfile
from pathlib import Path

import platformdirs

from netexp_spark.engine.spark import maven
from netexp_spark.runtime.errors import SetupError

GROUP = "io.graphframes"
VERSION = "0.12.3"
CHECKSUMS = {
    "graphframes-spark4_2.13": "a78958f7ea3ac89ed1ea9dbbd1546f403d94151e969bb0de96e33697a5f49f50",
    "graphframes-graphx-spark4_2.13": (
        "385ea9934bdeedff9cd4591df66ada45ce739148f15fe947a032886997626675"
    ),
}


def present_jars() -> list[Path]:
    """Both jars if they are already on this machine, else none."""
    found = [_find(artifact) for artifact in CHECKSUMS]
    return [jar for jar in found if jar] if all(found) else []


def resolve_jars(ivy_settings: str | None = None) -> list[Path]:
    """Both jars, downloading those that are missing."""
    return [_find(artifact) or _fetch(artifact, ivy_settings) for artifact in CHECKSUMS]


def _folder() -> Path:
    return Path(os.environ.get("NETEXP_JARS") or platformdirs.user_cache_path("netexp") / "jars")


def _file_name(artifact: str) -> str:
    return f"{artifact}-{VERSION}.jar"


def _find(artifact: str) -> Path | None:
    # Spark's --packages puts the group in front of the name.
    jars = sorted(_folder().absolute().glob(f"*{_file_name(artifact)}"))
    return next((jar for jar in jars if _is_intact(jar.read_bytes(), artifact)), None)


def _is_intact(content: bytes, artifact: str) -> bool:
    return hashlib.sha256(content).hexdigest() == CHECKSUMS[artifact]


def _fetch(artifact: str, ivy_settings: str | None) -> Path:
    folder = _folder()
    if os.environ.get("NETEXP_JARS"):
        raise SetupError(
            f"NETEXP_JARS is {folder}, which has no intact {_file_name(artifact)}. "
            "Copy it there, or unset NETEXP_JARS to have it downloaded."
        )
    try:
        with tempfile.TemporaryDirectory() as scratch:
            content = maven.download(GROUP, artifact, VERSION, Path(scratch), ivy_settings)
        if not _is_intact(content, artifact):
            raise SetupError(f"The downloaded {_file_name(artifact)} has the wrong checksum.")
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f".{os.getpid()}.partial"
        partial.write_bytes(content)
        return partial.replace(folder / _file_name(artifact))
    except (SetupError, OSError) as error:
        names = " and ".join(map(_file_name, CHECKSUMS))
        raise SetupError(
            f"{error} For GraphFrames, set DEFAULT_ARTIFACT_REPOSITORY to a Maven mirror, "
            f"or NETEXP_JARS to a folder with {names}."
        ) from None
