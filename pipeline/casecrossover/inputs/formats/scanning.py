"""The SQL that reads files as they are stored."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from casecrossover.engine.session import bind, bind_files, parquet, quote
from casecrossover.inputs.formats.layout import Dialect, File

# The only rows that are read of each Parquet file, as starts and stops. With no range, all are read.
RowRanges: TypeAlias = tuple[tuple[int, int], ...]


def likeness(file: File, is_partitioned: bool) -> object:
    """Give what files must agree in, besides their columns, to be read by one scan."""
    stored = file.prepared and (file.prepared.counted, file.prepared.typed, file.prepared.numbering)
    return file.dialect, [key for key, _ in file.folders if is_partitioned], stored


def reader(files: Sequence[File], is_partitioned: bool, row_ranges: RowRanges, numbered: bool) -> str:
    """Give the SQL that scans files. With `numbered`, each row also has `_file`, and `_row` from 1."""
    dialect = files[0].dialect
    if dialect is None:
        added = _folders(files) if is_partitioned else ""
        if numbered:
            added += f", {_by_file([file.number for file in files])} as _file, file_row_number + 1 as _row"
        ranges = (f"file_row_number >= {first} and file_row_number < {past}" for first, past in row_ranges)
        where = f" where {' or '.join(ranges)}" if row_ranges else ""
        scan = f"read_parquet({bind_files([file.path for file in files])}, hive_partitioning = false)"
        return f"(select *{added} from {scan}{where})"
    if not numbered:
        scan = _read_csv(files, dialect)
        return f"(select *{_folders(files)} from {scan})" if is_partitioned else scan
    each = (
        f"select *{_folders([file]) if is_partitioned else ''}, {file.number} as _file, ordinality as _row "
        f"from {_read_csv([file], dialect)} with ordinality"
        for file in files
    )
    return f"({' union all '.join(each)})"


def by_file(files: Sequence[File], is_partitioned: bool, row_ranges: RowRanges) -> str:
    """Give the SQL that scans files, with `_file`. A broken line is left for the checks to find."""
    if (dialect := files[0].dialect) is None:
        return reader(files, is_partitioned, row_ranges, numbered=True)
    numbers = _by_file([file.number for file in files]) if files[1:] else files[0].number
    scan = _read_csv(files, dialect, ", ignore_errors = true")
    return f"(select *{_folders(files) if is_partitioned else ''}, {numbers} as _file from {scan})"


def stored_rows(
    files: Sequence[File], is_partitioned: bool, numbered: bool, with_ids: bool, where: str | None
) -> str:
    """Give the SQL for a store's rows of `files`. `with_ids` puts back the ids that it has numbers for."""
    pieces = [replace(file, path=path) for file in files for path in file.scanned]
    added = _folders(pieces) if is_partitioned else ""
    if numbered:
        added += f", {_by_file([piece.number for piece in pieces])} as _file"
    rows = f"(select *{added} from {parquet(*(piece.path for piece in pieces))})"
    if where:
        rows = f"(from {rows} where {where})"
    numbering = files[0].prepared and files[0].prepared.numbering
    if not (numbering and with_ids):
        return rows
    written = f"coalesce(written, person_id) as {quote(numbering.column)}"
    ids = f"person as _person, person_id as _person_id, {written}"
    return f"(from {rows} left join (select {ids} from {parquet(*numbering.people)}) using (_person))"


def stored_counts(files: Sequence[File], is_partitioned: bool) -> str:
    """Give the SQL for the counts that a store has of the rows of `files`."""
    pieces = [replace(file, path=path) for file in files if file.prepared for path in file.prepared.counts]
    return reader(pieces, is_partitioned, (), False)


def _read_csv(files: Sequence[File], dialect: Dialect, options: str = "") -> str:
    columns = ", ".join(f"c{i}: 'varchar'" for i in range(len(dialect.header)))
    return (
        f"read_csv({bind_files([file.path for file in files])}, hive_partitioning = false"
        f", columns = {{{columns}}}, auto_detect = false, header = false, skip = {dialect.skip}"
        f", quote = {bind(dialect.quoting.quote)}, escape = {bind(dialect.quoting.escape)}"
        f", delim = {bind(dialect.delimiter)}, compression = '{dialect.compression}'{options})"
    )


def _folders(files: Sequence[File]) -> str:
    """Give the columns of name=value folders. DuckDB's own would replace a column that the file has."""
    columns = ""
    for i, (key, _) in enumerate(files[0].folders):
        values = [file.folders[i][1] for file in files]
        columns += f", ({_by_file(values) if len(files) > 1 else bind(values[0])})::varchar as {quote(key)}"
    return columns


def _by_file(values: Sequence[object]) -> str:
    return f"{bind(values)}[file_index::integer + 1]"
