"""The SQL that reads files as they are stored."""

from collections.abc import Sequence

from casecrossover.ingest.formats.layout import File
from casecrossover.runtime.engine import bind, bind_files


def likeness(file: File, is_partitioned: bool) -> object:
    """Files that agree in this, and in their columns, can be read by one scan."""
    return file.dialect, [
        folder.split("=")[0] for folder in file.path.parts if "=" in folder and is_partitioned
    ]


def reader(
    files: Sequence[File], is_partitioned: bool, row_range: tuple[int, int] | None, numbered: bool
) -> str:
    """With `numbered`, each row also says where it stands: `_file`, and `_row` from 1."""
    options = "hive_partitioning = " + ("true, hive_types_autocast = false" if is_partitioned else "false")
    dialect = files[0].dialect
    if dialect is None:
        scan = f"read_parquet({bind_files([file.path for file in files])}, {options})"
        numbers = bind([file.number for file in files])
        place = (
            f", {numbers}[file_index::integer + 1] as _file, file_row_number + 1 as _row" if numbered else ""
        )
        where = " where file_row_number >= {} and file_row_number < {}".format(*row_range or (0, 0))
        return f"(select *{place} from {scan}{where if row_range else ''})"
    columns = ", ".join(f"c{i}: 'varchar'" for i in range(len(dialect.header)))
    options += (
        f", columns = {{{columns}}}, auto_detect = false, header = false, skip = {dialect.skip}"
        f", quote = '\"', escape = '\"', delim = {bind(dialect.delimiter)}"
        f", compression = '{dialect.compression}'"
    )
    if not numbered:
        return f"read_csv({bind_files([file.path for file in files])}, {options})"
    each = (
        f"select *, {file.number} as _file, ordinality as _row "
        f"from read_csv({bind_files([file.path])}, {options}) with ordinality"
        for file in files
    )
    return f"({' union all '.join(each)})"
