"""`make dist`: what spark-submit needs where netexp is not installed on the workers."""

import compileall
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import venv
from importlib.metadata import distributions
from pathlib import Path

from netexp_spark.engine.spark.jars import resolve_jars
from netexp_spark.runtime.toml import tomllib

ROOT = Path(__file__).absolute().parent.parent


def main(folder: Path) -> None:
    (folder / "jars").mkdir(parents=True, exist_ok=True)
    for jar in resolve_jars():
        shutil.copy(jar, folder / "jars")
    for name in ("jobs", "conf"):
        shutil.copytree(ROOT / name, folder / name, dirs_exist_ok=True)
    (folder / "requirements.txt").write_text("\n".join(_requirements()) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        _pip("wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
        [wheel] = Path(scratch).glob("*.whl")
        shutil.copy(wheel, folder)
        print("Packing the environment …", file=sys.stderr)
        _pack(wheel, Path(scratch), folder)
    print(*sorted(folder.iterdir()), sep="\n")


def _requirements() -> list[str]:
    """Without PySpark, which the cluster brings, or the embedded engine's libraries."""
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [name for name in needed if not name.startswith(("pyspark", "pysail", "sqlglot"))]


def _pack(wheel: Path, scratch: Path, folder: Path) -> None:
    """Its `python` links to this machine's interpreter."""
    venv.create(environment := scratch / "environment", symlinks=True)
    # In client mode the driver runs in this environment, and exchanges pickles with that one.
    versions = {package.name: package.version for package in distributions()}
    (pins := scratch / "pins.txt").write_text("".join(f"{n}=={v}\n" for n, v in versions.items()))
    install = "--python", environment / "bin/python", "install", "--no-compile"
    _pip(*install, "--requirement", folder / "requirements.txt", "--constraint", pins)
    _pip(*install, "--no-deps", wheel)
    # pip would compile the libraries' own tests too, and every executor would unpack them.
    compileall.compile_dir(environment / "lib", rx=re.compile("/tests/"), quiet=2, workers=0)
    archive = folder / "environment.tar.gz"
    partial = archive.with_suffix(".partial")
    with tarfile.open(partial, "w:gz", compresslevel=1) as packed:
        packed.add(environment, ".")
    partial.replace(archive)


def _pip(*arguments: object) -> None:
    command = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
    subprocess.run([*command, *map(str, arguments)], check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
