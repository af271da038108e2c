"""A kernel gives the right answer whatever happens to the files of its cache."""

import errno
import runpy
import sys

import pytest
from numba.core.caching import IndexDataCacheFile


@pytest.fixture
def load(write, monkeypatch):
    """Defines a kernel afresh, as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def define(answer=None):
        if answer is not None:
            source = (
                f"from netexp_spark.runtime.arrays import kernel\n@kernel\ndef f(): return {answer}"
            )
            define.path = write(source, "cached.py")
        return runpy.run_path(str(define.path), run_name=__name__)["f"]

    monkeypatch.setitem(sys.modules, __name__, sys.modules.get(__name__, sys))
    return define


def test_a_full_disk_neither_fails_a_kernel_nor_brings_back_its_old_code(load, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert load(1)() == 1
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", refuse)
        assert load(22)() == 22
    assert load()() == 22


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_was_cut_short_is_replaced(load, tmp_path, suffix):
    assert load(1)() == 1
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert load()() == 1
    assert (again := load())() == 1 and again.stats.cache_hits
