"""A file that was cut short gives no rows, and so no estimate, wherever its format lets that be seen."""

import gzip
import random
import sqlite3
from contextlib import closing

import duckdb
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import casecrossover as cxo
from extracts import FILLS, assert_rows, delivered, opened

CUTS = 10
# Other people's rows follow, so that a file has several pages or batches and a cut spares the cases.
ROWS = pl.concat([FILLS.with_columns(pl.col("person_id") + 10 * i) for i in range(600)]).with_columns(
    note=pl.lit("as needed for pain")
)


def to_stream(path):
    with pa.ipc.new_stream(path, ROWS.to_arrow().schema) as stream:
        stream.write_table(ROWS.to_arrow(), max_chunksize=500)


def to_zstd(path):
    with pa.output_stream(path, compression="zstd") as file:
        file.write(ROWS.write_csv().encode())


def to_duckdb(path):
    with duckdb.connect(path) as database:
        database.from_arrow(ROWS.to_arrow()).create("rx")


def to_sqlite(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("create table rx (person_id, date, code, note)")
        database.executemany("insert into rx values (?, ?, ?, ?)", ROWS.cast({"date": str}).rows())


WRITERS = {
    "rx.parquet": ROWS.write_parquet,
    "rx.arrow": ROWS.write_ipc,
    "rx.arrows": to_stream,
    "rx.csv.gz": lambda path: path.write_bytes(gzip.compress(ROWS.write_csv().encode())),
    "rx.csv.zst": to_zstd,
    "rx.sas7bdat": lambda path: pyreadstat.write_sas7bdat(ROWS, str(path)),
    "rx.xpt": lambda path: pyreadstat.write_xport(ROWS, str(path)),
    "rx.dta": lambda path: pyreadstat.write_dta(ROWS, str(path)),
    "old.dta": lambda path: pyreadstat.write_dta(ROWS, str(path), version=10),
    "rx.sav": lambda path: pyreadstat.write_sav(ROWS, str(path), row_compress=True),
    "rx.zsav": lambda path: pyreadstat.write_sav(ROWS, str(path), compress=True),
    "rx.xlsx": ROWS.write_excel,
    "rx.duckdb": to_duckdb,
    "rx.sqlite": to_sqlite,
}


def assert_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(cxo.DataError, match=path.name):
        delivered(path, "person_id", "date", "code")


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.long
def test_a_cut_at_any_place_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert_rows(opened(path=path), ROWS.drop("note"))
    whole, draw = path.read_bytes(), random.Random(name)
    anywhere = [draw.randrange(len(whole)) for _ in range(CUTS)]
    at_a_boundary = [(len(whole) - 1) // size * size for size in (8, 80, 4096, 65536)]
    for length in {*anywhere, *at_a_boundary, len(whole) - 1}:
        assert_refused(path, whole[:length])
    path.write_bytes(whole[: len(whole) * 9 // 10])
    with pytest.raises(cxo.DataError, match="cut short"):
        opened(path=path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_download_that_has_filled_half_its_file_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    assert_refused(path, whole[: len(whole) // 2].ljust(len(whole), b"\0"))


def test_an_arrow_stream_that_stops_between_batches(tmp_path):
    to_stream(path := tmp_path / "rx.arrows")
    assert_refused(path, path.read_bytes()[:-8])


def test_an_old_transport_file_that_stops_inside_a_row(tmp_path):
    rows = ROWS.rename({"person_id": "id"})
    pyreadstat.write_xport(rows, str(path := tmp_path / "rx.xpt"), file_format_version=5)
    assert len(delivered(path, "id").cells["id"]) == len(ROWS)
    assert_refused(path, path.read_bytes()[:-160])


def test_a_wrong_checksum_far_into_a_gzip_file(tmp_path):
    packed = gzip.compress(b"person_id,date,code\n" + b"1,2021-03-15,A1\n" * 1_200_000, 1)
    assert_refused(tmp_path / "rx.csv.gz", packed[:-8] + bytes(4) + packed[-4:])
