"""Replacing a run on an object store, with a fault at each step of it and of the recovery."""

import io
import json
import time
from contextlib import suppress
from itertools import count

import pytest

import netexp_spark as ne
from netexp_spark.io import lock, saved_run
from netexp_spark.io.run_folder import open_run_folder
from netexp_spark.runtime.store import Entry

OUT = "s3a://bucket/runs/out"


class Bucket:
    """Objects under keys. Folders are only prefixes, and a rename is a copy and then a delete."""

    renames_at_once = False

    def __init__(self):
        self.objects, self.steps_left, self.clock = {}, None, 0.0
        self.after_each_step = lambda: None

    def step(self, key, content):
        if self.steps_left is not None:
            self.steps_left -= 1
            if self.steps_left < 0:
                raise OSError("the connection was lost")
        self.objects.pop(key) if content is None else self.objects.update(
            {key: (content, self.clock)}
        )
        self.after_each_step()

    def under(self, path):
        return sorted(key for key in self.objects if f"{key}/".startswith(f"{path}/"))

    def absolute(self, path):
        return path

    for_engine = absolute

    def entry(self, path):
        if path in self.objects:
            return Entry(path, False, len(self.objects[path][0]), self.objects[path][1])
        return Entry(path, True, 0, self.clock) if self.under(path) else None

    def children(self, folder):
        names = {key.removeprefix(f"{folder}/").split("/")[0] for key in self.under(folder)}
        return [self.entry(f"{folder}/{name}") for name in sorted(names)]

    def open(self, path):
        return io.BytesIO(self.objects[path][0])

    def write(self, path, content):
        self.step(path, content)

    def make_folder(self, path):
        pass

    def rename(self, source, target):
        assert not self.entry(target)
        for key in self.under(source):
            self.step(target + key.removeprefix(source), self.objects[key][0])
        self.delete(source)

    def delete(self, path):
        for key in self.under(path):
            self.step(key, None)


def publish(bucket, version):
    with open_run_folder(bucket, OUT, overwrite=True, table_format="parquet", inputs=[]) as folder:
        for name in ("a.parquet/part-0", f"a.parquet/part-{version}", f"{version}.parquet/part-0"):
            bucket.write(f"{folder._lock.new}/{name}", version.encode())
        tables = {name: f"{name}.parquet" for name in ("a", version)}
        summary = {"format_version": 1, "command": version, "versions": {}, "tables": tables}
        folder.publish(summary, version)


def found(bucket):
    """What a reader finds, having checked that it is whole."""
    try:
        run = saved_run.run_of(bucket, f"{OUT}/a.parquet")
    except ne.InputError as refusal:
        assert "is incomplete" in str(refusal)
        run = "incomplete"
    files = {key: bucket.objects[key][0] for key in bucket.under(OUT) if "_INCOMPLETE" not in key}
    if summary := files.pop(f"{OUT}/summary.json", None):  # whole for other programs too
        assert list(files.values()) == [json.loads(summary)["command"].encode()] * 4
    else:
        assert run == "incomplete" or not files
    return run if run in (None, "incomplete") else run[1]["command"]


def lock_and_give_up(bucket):
    bucket.clock += lock.SILENT_SECONDS + 1
    with open_run_folder(bucket, OUT, overwrite=True, table_format="parquet", inputs=[]):
        pass


def dies_after(bucket, steps, work):
    """Once the steps are used up, nothing more happens, so it cannot clear up either."""
    bucket.steps_left = steps
    with suppress(OSError, ne.InputError):
        work()
    has_died, bucket.steps_left = bucket.steps_left < 0, None
    return has_died


@pytest.fixture(autouse=True)
def on_other_machines(monkeypatch):
    machines = count()
    monkeypatch.setattr(lock, "_this_machine", lambda: f"machine{next(machines)}")
    monkeypatch.setattr(time, "sleep", lambda _: None)


@pytest.mark.parametrize("earlier", ["old", None])
def test_a_death_at_any_step_leaves_a_whole_run_or_one_that_is_put_back(earlier):
    outcomes = set()
    for first in count():
        for second in count():
            bucket = Bucket()
            if earlier:
                publish(bucket, earlier)
            bucket.after_each_step = lambda bucket=bucket: found(bucket)
            has_died = dies_after(bucket, first, lambda bucket=bucket: publish(bucket, "new"))
            outcomes.add(left := found(bucket))
            died_again = dies_after(bucket, second, lambda bucket=bucket: lock_and_give_up(bucket))
            lock_and_give_up(bucket)
            assert found(bucket) == ("new" if left == "new" else earlier)
            assert bucket.under("s3a://bucket") == bucket.under(OUT)
            if not died_again:
                break
        if not has_died:
            break
    assert outcomes == {earlier, "incomplete", "new"}


def test_a_run_whose_earlier_one_is_beyond_recovery_can_still_be_replaced():
    bucket = Bucket()
    bucket.write(f"{OUT}/_INCOMPLETE", b"")
    bucket.write(f"{OUT}/a.parquet/part-9", b"lost")
    publish(bucket, "new")
    assert found(bucket) == "new"


def test_a_lock_holds_while_its_run_shows_signs_of_life():
    bucket = Bucket()
    assert dies_after(bucket, 2, lambda: publish(bucket, "old"))
    with pytest.raises(ne.InputError, match="its lock lapses in 5 minutes"):
        publish(bucket, "new")
    bucket.clock += lock.SILENT_SECONDS + 1
    publish(bucket, "new")
    assert found(bucket) == "new"
