"""Hadoop's streams as Python files. tests/platforms has the same through Google's connector."""

import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from netexp_spark.engine.spark.hadoop import _HadoopInput


class StrictStream(io.BytesIO):
    """Like Google's, it refuses any position at which there is no byte."""

    def getPos(self):
        return self.tell()

    def seek(self, position):
        if not 0 <= position < len(self.getvalue()):
            raise EOFError(f"Invalid seek offset: {position}")
        super().seek(position)


def opened(content):
    return io.BufferedReader(_HadoopInput(StrictStream(content), len(content), io.BytesIO.read), 4)


def test_arrow_reads_parquet_through_it():
    table, file = pa.table({"id": range(1000)}), io.BytesIO()
    pq.write_table(table, file)
    assert pq.read_metadata(opened(file.getvalue())).num_rows == 1000
    assert pq.ParquetFile(opened(file.getvalue())).read().equals(table)


@pytest.mark.parametrize("content", [b"", b"0123456789"])
def test_it_seeks_as_a_python_file_does(content):
    ours, pythons = opened(content), io.BytesIO(content)
    for move in [(0, 2), (0, 0), (3, 1), (25, 0), (-20, 1), (9, 0), (-len(content), 2)]:
        assert ours.seek(*move) == pythons.seek(*move)
        assert (ours.read(2), ours.tell()) == (pythons.read(2), pythons.tell())
