"""Turns what DuckDB cannot scan into a file that it can, once."""

import hashlib
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from casecrossover.errors import CaseCrossoverError, DataError, StudyError, is_disk_full, listing, suggest
from casecrossover.ingest.files import fingerprint
from casecrossover.ingest.formats.text import header_row
from casecrossover.runtime.engine import Session
from casecrossover.runtime.progress import step
from casecrossover.runtime.scratch import link_or_copy


@dataclass(frozen=True)
class Conversions:
    """Converted files stay with the results, where the next run into that folder finds them."""

    folder: Path
    earlier: Path | None = None

    def convert(self, path: Path, options: object, suffix: str, write: Callable[[Path], None]) -> Path:
        key = hashlib.sha256(json.dumps([fingerprint(path), options]).encode()).hexdigest()[:24]
        target = self.folder / f"{key}{suffix}"
        self.folder.mkdir(parents=True, exist_ok=True)
        if target.exists():
            return target
        if self.earlier and (self.earlier / target.name).exists():
            link_or_copy(self.earlier / target.name, target)
        else:
            with step(f"Converting {path.name}"):
                write(target)
        return target


def to_parquet(
    session: Session, path: Path, kind: str, table: str | None, wanted: Collection[str], target: Path
) -> None:
    try:
        if kind == "duckdb":
            _from_database(session, path, table, target)
        elif kind == "excel":
            _from_workbook(path, table, wanted).write_parquet(target)
        elif kind == "arrow":
            _from_arrow(path, target)
        else:
            from polars_readstat import scan_readstat

            scan_readstat(str(path), preserve_order=True).sink_parquet(target)
    except CaseCrossoverError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # each reader has errors of its own
        if is_disk_full(error):
            raise
        raise DataError(
            f"{path}: this is not a whole {path.suffix} file ({type(error).__name__}). Copy or export "
            "it again."
        ) from None


def frame_to_parquet(name: str, frame: Any, target: Path) -> None:
    if isinstance(frame, duckdb.DuckDBPyRelation):
        frame.write_parquet(str(target))
        return
    library = type(frame).__module__.split(".")[0]
    if library not in ("polars", "pandas", "pyarrow"):
        raise StudyError(
            f'data["{name}"] is a {type(frame).__name__}. Pass a path, a Polars, pandas or Arrow table, '
            "or a DuckDB relation."
        )
    try:
        if library == "pandas":
            frame = pl.from_pandas(frame, include_index=any(frame.index.names))
        (pl.DataFrame(frame) if library == "pyarrow" else frame).lazy().sink_parquet(target)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise DataError(
            f'data["{name}"] cannot be read as a table ({type(error).__name__}). Give each column one type.'
        ) from None


def _choose(path: Path, noun: str, names: list[str], chosen: str | None) -> str:
    if chosen is None and len(names) != 1:
        raise StudyError(f"{path}: set `table` to the {noun} to read, one of: {listing(names, 30)}.")
    for name in names:
        if chosen is None or chosen.casefold() in (name.casefold(), name.casefold().removeprefix("main.")):
            return name
    raise StudyError(f'{path}: it has no {noun} "{chosen}". {suggest(str(chosen), names)}')


def _from_database(session: Session, path: Path, table: str | None, target: Path) -> None:
    with session.attached(path) as tables:
        session.write_in_order(f"from {tables[_choose(path, 'table', sorted(tables), table)]}", target)


def _from_workbook(path: Path, sheet: str | None, wanted: Collection[str]) -> Any:
    import fastexcel

    book = fastexcel.read_excel(path)
    headers = {}
    for name in book.sheet_names:
        top = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=100, dtypes="string").to_polars()
        headers[name] = header_row(top.rows(), wanted)
    best = max(hits for _, hits in headers.values())
    name = _choose(
        path, "sheet", [name for name, (_, hits) in headers.items() if sheet or hits == best], sheet
    )
    return book.load_sheet(name, header_row=headers[name][0], schema_sample_rows=None).to_polars()


def _from_arrow(path: Path, target: Path) -> None:
    import pyarrow
    from pyarrow import ipc, parquet

    with pyarrow.OSFile(str(path)) as file:
        is_stream = file.read(6) != b"ARROW1"
        file.seek(0)
        reader = ipc.open_stream(file) if is_stream else ipc.open_file(file)
        batches = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
        with parquet.ParquetWriter(target, reader.schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
