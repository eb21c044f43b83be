"""Chooses the rows from which a table is profiled: all of a small table, and some of each large file."""

from collections.abc import Iterator
from dataclasses import replace

from casecrossover.engine.resources import IS_DUCKDB_2
from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind_files
from casecrossover.inputs.formats.layout import File
from casecrossover.inputs.table import Part, Table

_SMALL = 256 << 10  # bytes of Parquet, whose rows are not even counted first
_ROWS_OF_A_TABLE, _FEWEST_OF_A_FILE = 32_768, 2048  # a table with up to twice as many is read whole
_STRETCHES = 8  # of a table, as each costs the unpacking of a whole row group


def sample_of(session: Session, table: Table) -> tuple[list[Part], dict[int, float]]:
    """Give the parts that hold the chosen rows and, by file, the number of rows that each stands for."""
    weights = {file.number: 1 / file.spread.share if file.spread else 1.0 for file in table.files}
    parts = [small for part in table.parts for small in _with_spreads(part)]
    of_parquet = [part for part in parts if not part.files[0].dialect]
    files = [file for part in of_parquet for file in part.files]
    if sum(file.path.stat().st_size for file in files) <= _SMALL:
        return parts, weights
    listed = bind_files([file.path for file in files])
    by_path = dict(session.rows(f"select file_name, num_rows from parquet_file_metadata({listed})"))
    rows = {file.number: by_path[str(file.path)] for file in files}
    if sum(rows.values()) <= 2 * _ROWS_OF_A_TABLE:
        return parts, weights

    starts = range(0, max(rows.values()), -(-sum(rows.values()) // _STRETCHES))
    stretches = sum(start < count for start in starts for count in rows.values())
    length = min(max(_ROWS_OF_A_TABLE // stretches, _FEWEST_OF_A_FILE), starts.step)
    for number, count in rows.items():
        taken = sum(min(count - start, length) for start in starts if start < count)
        weights[number] *= count / taken if taken else 1
    ranges = tuple((start, start + length) for start in starts)
    # Each scan of a large file takes time to set up, but DuckDB 1 reads all rows to find several ranges.
    scans = [ranges] if IS_DUCKDB_2 else [(one,) for one in ranges]
    return [part for part in parts if part.files[0].dialect] + [
        replace(part, files=reached, row_ranges=some)
        for part in of_parquet
        for some in scans
        if (reached := tuple(file for file in part.files if some[0][0] < rows[file.number]))
    ], weights


def _with_spreads(part: Part) -> Iterator[Part]:
    """Put in each file's place the rows that were taken from all over it, when it was checked or stored."""
    if whole := tuple(file for file in part.files if not file.spread):
        yield replace(part, files=whole)
    if spreads := tuple(filter(None, map(_spread, part.files))):
        yield replace(part, files=spreads)


def _spread(file: File) -> File | None:
    dialect = file.dialect and replace(file.dialect, compression="none", skip=0)
    return replace(file, path=file.spread.path, dialect=dialect, prepared=None) if file.spread else None
