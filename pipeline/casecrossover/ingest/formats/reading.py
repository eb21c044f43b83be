"""Opens one file of any format."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from casecrossover.errors import CaseCrossoverError, DataError
from casecrossover.ingest.files import format_of
from casecrossover.ingest.formats import text
from casecrossover.ingest.formats.convert import Conversions, to_parquet
from casecrossover.ingest.formats.layout import Column, File, Layout
from casecrossover.ingest.formats.quotes import warn_of_swallowed_rows
from casecrossover.runtime.engine import Session, parquet, quote
from casecrossover.runtime.progress import Warnings
from casecrossover.study.sources import Source


@dataclass(frozen=True)
class Reader:
    session: Session
    conversions: Conversions
    warnings: Warnings
    columns_only: bool = False  # give the columns without reading or converting the rows

    def layout(self, number: int, path: Path, source: Source, wanted: Collection[str]) -> Layout:
        kind = format_of(path) or "text"
        name = str(path) if source.path else "the frame"
        partitions = [
            folder.split("=")[0] for folder in path.parent.parts if re.fullmatch("[^=]+=[^=]*", folder)
        ]
        if kind == "text":
            dialect = text.sniff(path, source, wanted, self.warnings)
            if not dialect.is_regular:
                write = partial(text.write_regular, path, dialect)
                path = self.conversions.convert(path, [dialect.encoding, dialect.delimiter], ".csv", write)
                dialect, partitions = replace(dialect, encoding="utf-8", compression="none"), []
            warn_of_swallowed_rows(Path(name).name, path, dialect, self.warnings)
            columns = [(header, Column(f"c{i}", "VARCHAR")) for i, header in enumerate(dialect.header)]
            return Layout(File(number, name, path, dialect), columns, partitions, True)
        if kind != "parquet":
            options = [source.table, sorted(wanted) if kind == "excel" else None]
            write = partial(to_parquet, self.session, path, kind, source.table, wanted)
            path, partitions = self.conversions.convert(path, options, ".parquet", write), []
        try:
            types = self.session.columns(parquet(path))
        except CaseCrossoverError:
            raise DataError(f"{name}: this is not a whole Parquet file. Copy or export it again.") from None
        columns = [
            (header, Column(quote(header), sort, _zone(path, header, sort))) for header, sort in types.items()
        ]
        return Layout(File(number, name, path), columns, partitions, kind == "excel")


def _zone(path: Path, column: str, stored_as: str) -> str | None:
    """Parquet stores instants. The zone that they were written in is in the Arrow schema beside them."""
    if "TIME ZONE" not in stored_as:
        return None
    from pyarrow import parquet as arrow_parquet

    return getattr(arrow_parquet.read_schema(path).field(column).type, "tz", None)
