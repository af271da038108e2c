import json
import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from pyspark.sql import SparkSession

import netexp_spark as ne
from netexp_spark.cli.main import main
from netexp_spark.engine.spark.java import find_java
from tests.connect_server import connect_server
from tests.processes import QUICK_JAVA
from tests.report.legibility import LIST_FAULTS, NEXT_FRAME, UNFOLD
from tests.support import lacking
from tests.tiers import EVERY_JOB, TIERS, is_listed, is_selected

settings.register_profile(
    "netexp",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("netexp")

collect_ignore = ["platforms"]  # `make test-platforms` names them


def pytest_addoption(parser):
    parser.addoption("--engine", choices=("embedded", "spark", "connect"), default="embedded")
    parser.addoption("--tier", choices=TIERS, default="quick", help="see tests/tiers.py")


def pytest_report_header(config):
    return f"tier: {config.getoption('--tier')}, engine: {config.getoption('--engine')}"


def pytest_itemcollected(item):
    if is_listed(item.nodeid, EVERY_JOB):
        item.add_marker(pytest.mark.every_job)


def pytest_collection_modifyitems(config, items):
    """A process can use one engine at a time, so `make test` runs the suite once for each."""
    tier, engine = config.getoption("--tier"), config.getoption("--engine")
    left_out = [item for item in items if not is_selected(item, tier, engine)]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if is_selected(item, tier, engine)]
    # The longest files go first, so that neither process is left to finish one alone.
    items.sort(key=lambda item: item.path.name not in ("test_install.py", "test_docs.py"))


def pytest_runtest_setup(item):
    needs_java = item.get_closest_marker("java") or item.config.getoption("--engine") != "embedded"
    if needs_java and not has_java():
        lacking("Java 17")


@cache
def has_java():
    try:
        return bool(find_java())
    except ne.SetupError:
        return False


@pytest.fixture(scope="session")
def engine(request):
    return request.config.getoption("--engine")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with connect_server(tmp_path_factory.mktemp("server")) as address:
        yield address


@pytest.fixture(scope="session")
def spark(engine, request):
    if engine == "embedded":
        session = ne.spark_session(engine="embedded")
    elif engine == "connect":
        session = SparkSession.builder.remote(request.getfixturevalue("server")).getOrCreate()
    else:
        conf = {"spark.sql.shuffle.partitions": "3", "spark.driver.extraJavaOptions": QUICK_JAVA}
        session = ne.spark_session(master="local[2]", conf=conf)
    yield session
    session.stop()


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("NETEXP_DATA"):
        pytest.skip("NETEXP_DATA does not name the folder of public data")
    return Path(os.environ["NETEXP_DATA"]).resolve()


@pytest.fixture
def sharded(monkeypatch):
    """Even a small graph's values stay on the executors."""
    monkeypatch.setattr("netexp_spark.graph.limits.MOST_ON_DRIVER", 0)


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        lacking("Chromium")
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=offline)


@pytest.fixture
def opened(browser):
    """Opens a run's report, which must load nothing else, raise nothing, and read on a phone."""

    @contextmanager
    def open_report(run, scripts=0, is_folded=False):
        assert run.status == 0, run.stderr
        page, events = browser.new_context(offline=True).new_page(), []
        for kind in ("request", "console", "pageerror", "dialog"):
            page.on(kind, lambda event, kind=kind: events.append(kind))
        page.goto((run.out / "report.html").as_uri())
        if not is_folded:
            page.evaluate(UNFOLD, ".fold")
        yield page
        page.evaluate(UNFOLD, "details")
        assert events == ["request"]
        assert page.locator("script, img").count() == scripts
        assert not {"nan", "inf", "None"} & set(page.inner_text("main").split())
        for width in (1200, 375):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            page.evaluate(NEXT_FRAME)
            assert page.evaluate(LIST_FAULTS) == [], width
        page.context.close()

    return open_report


@dataclass
class Run:
    status: int
    out: Path
    stdout: str
    stderr: str

    @property
    def summary(self):
        assert self.status == 0, self.stderr
        return json.loads((self.out / "summary.json").read_text())

    def table(self, name):
        path = self.out / self.summary["tables"][name]
        return pd.read_parquet(path) if path.is_dir() else pd.read_csv(path, keep_default_na=False)

    @property
    def error(self):
        """The one message of a run that was refused."""
        assert self.status == 2, self.stderr
        [message] = [
            line for line in self.stderr.splitlines() if line.startswith("netexp: error: ")
        ]
        assert "Traceback" not in self.stderr
        return message


@pytest.fixture
def netexp(spark, tmp_path, capsys):
    """Run a command in this process, on the shared session."""

    def run(*arguments, out="run"):
        status = main([*map(str, arguments), "--out", str(tmp_path / out)])
        return Run(status, tmp_path / out, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file
