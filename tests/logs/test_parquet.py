"""Parquet as another library writes and reads it."""

from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cellgauge
from hil.logs.writers import table_writer

ROWS = 120
CURRENT_A = np.where(np.arange(ROWS) % 60 < 30, 2.0, -1.0)
READINGS = {"current_a": CURRENT_A, "voltage_v": 3.8 - 0.03 * CURRENT_A}
PLAIN = {"time_s": np.arange(ROWS), **READINGS}
STAMPS = [datetime(2024, 1, 1) + timedelta(seconds=row) for row in range(ROWS)]
RARE = {
    "list": [[1, 2]] * ROWS,
    "bytes": [b"\xff"] * ROWS,
    "nothing": pa.nulls(ROWS),
    "vast": pa.array([Decimal(1)] * ROWS, pa.decimal256(50, 2)),
}
FORMS = {codec: (PLAIN, {"compression": codec}) for codec in ("gzip", "brotli", "zstd", "lz4")} | {
    "Spark's stamps": ({"timestamp": STAMPS, **READINGS}, {"use_deprecated_int96_timestamps": True}),
    "decimals": (PLAIN | {"current_a": [Decimal(f"{each:.2f}") for each in CURRENT_A]}, {}),
    "categories": (PLAIN | {"current_a": pa.array(CURRENT_A.astype(str)).dictionary_encode()}, {}),
    "rare types": (PLAIN | RARE, {"row_group_size": 7}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_the_same(tmp_path, form):
    columns, options = FORMS[form]
    pq.write_table(pa.table(columns), tmp_path / "log.parquet", **options)
    log = cellgauge.read_log(tmp_path / "log.parquet")
    assert log["current_a"].to_list() == list(CURRENT_A)
    assert log["time_s"].to_list() == list(range(ROWS))


def test_chunks_are_written_whole_and_in_order(tmp_path):
    with table_writer(tmp_path / "out.parquet") as write:
        for chunk in np.array_split(np.append(np.arange(100_000.0), np.nan), 37):
            write({"time_s": chunk})
    assert pq.read_table(tmp_path / "out.parquet")["time_s"].to_pylist() == [*range(100_000), None]


def test_a_failure_while_writing_leaves_no_file(tmp_path):
    with pytest.raises(ZeroDivisionError), table_writer(tmp_path / "out.parquet") as write:
        write({"time_s": np.arange(9.0)})
        write({"time_s": 1 / 0})
    assert not list(tmp_path.iterdir())
