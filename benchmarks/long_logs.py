"""`analyze --time` on a hundred million dated rows, with one metric and with twenty."""

import os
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
    log, arms, rows = cached(f"log-{ROWS}"), cached("log-arms.parquet"), []
    if not log.exists():
        _write_log(log)
    users = np.arange(USERS)
    names = np.array(["control", "treatment"])[users % 2]
    pq.write_table(pa.table({"id": users, "cluster": users % CLUSTERS, "arm": names}), arms)
    for engine in os.environ.get("ENGINES", "spark,embedded").split(","):
        runs = []
        for count in (1, METRICS):
            metrics = "--metric", *(f"m{at}" for at in range(count)), "--aggregate=sum"
            dates = "--time=date", f"--start={_START}"
            runs.append(
                netexp("analyze", log, "--assignment", arms, *metrics, *dates, engine=engine)
            )
            assert runs[-1].summary["outcomes"]["events"] >= ROWS
            print(runs[-1].stages, flush=True)
        one, many = runs
        times = f"{one.seconds:.0f}", f"{many.seconds:.0f}", f"{many.seconds / one.seconds:.2f}"
        rows.append((engine, *times, f"{many.driver_gb:.2f}", f"{many.peak_gb:.1f}"))
    header = "Engine", "Seconds for one", "For twenty", "Ratio", "Peak GB of Python's driver"
    return pages.table((*header, "Peak GB in all"), rows)
