"""Jobs in a process of their own, on machines with an odd time zone, locale, disk or pipe."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.processes import environment
from tests.support import ON_EMBEDDED

pytestmark = [ON_EMBEDDED, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]

NETEXP = sys.executable, "-m", "netexp_spark"
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.fixture
def options():
    """Those that choose the engine. tests/platforms runs some of these tests on Spark too."""
    return ()


@pytest.fixture
def run(tmp_path):
    """Runs a command. `mounts` is a script to run first, whose mounts no other process sees."""

    def run_command(*command, mounts=None, **variables):
        if mounts:
            private = "unshare", "--map-root-user", "--mount"
            if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
                pytest.skip("needs a mount namespace")
            command = *private, "sh", "-ec", f'{mounts}; exec "$@"', "sh", *command
        options = {"capture_output": True, "encoding": "utf-8", "errors": "replace"}
        return subprocess.run(command, env=environment(**variables), cwd=tmp_path, **options)

    return run_command


@pytest.fixture
def assign(write):
    return *NETEXP, "assign", write("id,cluster\n1,1\n2,2\n3,3\n4,4\n", "größe.csv"), "--salt=é"


@pytest.mark.parametrize(
    ("prepare", "zone"),
    [("cp /usr/share/zoneinfo/Asia/Kabul etc/localtime", "Asia/Kabul"), ("true", "UTC")],
)
def test_the_engine_starts_without_a_named_zone_or_a_utf8_environment(run, prepare, zone):
    code = """
import os, netexp_spark as ne
spark = ne.spark_session(engine="embedded")
print(spark.conf.get("spark.sql.session.timeZone"), spark.range(3).count(), os.environb[b"OLD"])
"""
    mounts = f"mkdir etc; cp /etc/passwd /etc/ld.so.cache etc; {prepare}; mount --bind etc /etc"
    variables = {"OLD": os.fsdecode(b"\xe9"), os.fsdecode(b"N\xc9"): "1"}
    done = run(sys.executable, "-c", code, mounts=mounts, **variables)
    assert done.stdout == f"{zone} 3 b'\\xe9'\n", done.stderr


def test_an_ascii_locale_takes_accents_in_paths_and_options(run, assign, tmp_path, options):
    done = run(*assign, "--out=résultat", *options, **ASCII)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "résultat/summary.json").read_bytes())
    assert summary["options"]["salt"] == "é"


def test_what_a_stream_cannot_encode_is_escaped(run, assign):
    done = run(*assign, "--out=é", PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, r"Report: \xe9/report.html")


def test_a_pipeline_goes_on_when_its_reader_has_left(assign, write, tmp_path):
    step = f'command = "assign"\nclusters = "{assign[-2]}"\nsalt = "s"\n'
    steps = write(f'out = "o"\n[steps.a]\n{step}[steps.b]\n{step}', "steps.toml")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    job = subprocess.Popen([*NETEXP, "run", steps], env=environment(), cwd=tmp_path, **pipes)
    job.stdout.readline()
    job.stdout.close()
    assert job.wait() == 0 and (tmp_path / "o/b/summary.json").exists()


def test_a_result_that_cannot_be_printed_is_an_error(run):
    done = run("sh", "-c", '"$@" > /dev/full', "sh", *NETEXP, "doctor", "--engine=embedded")
    assert done.returncode == 1 and "standard output: No space left" in done.stderr


@pytest.mark.parametrize("full", ["--out", "working files"])
def test_a_full_disk_is_named(run, tmp_path, options, full):
    disk = tmp_path / "small"
    if full == "--out":
        out, variables = "small/run", {}
    else:
        out, variables = "run", {"SPARK_LOCAL_DIRS" if options else "TMPDIR": str(disk)}
    mounts = "mkdir small; mount -t tmpfs -o size=16k none small"
    (tmp_path / "people.csv").write_text(
        "id,cluster\n" + "".join(f"{n * 7919},{n % 50}\n" for n in range(20_000))
    )
    job = "assign", "people.csv", "--salt=s", f"--out={out}", "--quiet", *options
    done = run(*NETEXP, *job, mounts=mounts, **variables)
    [message] = done.stderr.splitlines()
    assert done.returncode == 1 and full in message and f"the disk at {disk} is full" in message
