"""`analyze --time` on a hundred million dated rows, with one metric and with twenty."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import pages
from benchmarks.graphs import cached
from benchmarks.measure import netexp

ROWS, USERS, CLUSTERS, DAYS, METRICS = 10**8, 10**6, 1000, 28, 20
_START = np.datetime64("2027-01-04")


def _write_log(folder: Path) -> None:
    """A file for each day. Three columns in four are counts, and the others amounts."""
    random, rows = np.random.default_rng(0), ROWS // DAYS + 1
    folder.mkdir()
    for day in range(DAYS):
        users = (USERS * random.random(rows) ** 2).astype(np.int64)
        draws = [random.integers(0, 10_000 if at % 4 == 0 else 4, rows) for at in range(METRICS)]
        columns = {f"m{at}": each / 100 if at % 4 == 0 else each for at, each in enumerate(draws)}
        dates = np.full(rows, _START + day - DAYS // 2)
        pq.write_table(
            pa.table({"user_id": users, "date": dates} | columns), folder / f"{day}.parquet"
        )


def events() -> str:
    log, arms, runs = cached(f"log-{ROWS}"), cached("log-arms.parquet"), []
    if not log.exists():
        _write_log(log)
    users = np.arange(USERS)
    names = np.array(["control", "treatment"])[users % 2]
    pq.write_table(pa.table({"id": users, "cluster": users % CLUSTERS, "arm": names}), arms)
    for count in (1, METRICS):
        metrics = "--metric", *(f"m{at}" for at in range(count)), "--aggregate=sum"
        runs.append(
            netexp(
                "analyze", log, "--assignment", arms, *metrics, "--time=date", f"--start={_START}"
            )
        )
        assert runs[-1].summary["outcomes"]["events"] >= ROWS
        print(runs[-1].stages, flush=True)
    rows = [
        (
            count,
            f"{run.seconds:.0f}",
            f"{run.seconds / runs[0].seconds:.2f}",
            f"{run.driver_gb:.2f}",
            f"{run.peak_gb:.1f}",
        )
        for count, run in zip((1, METRICS), runs, strict=True)
    ]
    return pages.table(
        ("Metrics", "Seconds", "Ratio", "Peak GB of the driver's Python", "Peak GB in all"), rows
    )
