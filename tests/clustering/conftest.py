import pytest

from netexp_spark.clustering.multilevel import scheme


@pytest.fixture
def few_sweeps(monkeypatch):
    """In blocks, every sweep costs two Spark jobs."""
    monkeypatch.setattr(scheme, "_MOST_IN_BLOCKS", 3)
    monkeypatch.setattr(scheme, "_THIN_CUT", 0)
