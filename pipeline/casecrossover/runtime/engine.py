"""DuckDB sessions, and the one place where SQL is rendered, bound and run."""

import json
import os
import re
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from glob import escape
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import duckdb
import jinja2
import polars as pl

from casecrossover.errors import CaseCrossoverError, DataError, disk_full, is_disk_full
from casecrossover.runtime.resources import Resources

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_ENGINE_SHARE = 0.75  # of the memory limit; the rest is for Python, Polars and the fits
_BOUND = re.compile("\0([^\0]*)\0")


def bind(value: object) -> str:
    """A placeholder that carries `value` through SQL text, to reach DuckDB as a bound parameter."""
    return f"\0{json.dumps(value, default=str)}\0"


def quote(name: str) -> str:
    """A column or table name as a SQL identifier."""
    return '"' + name.replace("\0", "").replace('"', '""') + '"'


def pattern_of(path: Path) -> str:
    """A file name for a DuckDB reader, which would otherwise take `[` or `*` in it as a pattern."""
    return escape(str(path))


def bind_files(paths: Sequence[Path]) -> str:
    return bind([pattern_of(path) for path in paths])


def parquet(*paths: Path) -> str:
    return f"read_parquet({bind_files(paths)}, hive_partitioning = false)"


def inline_table(types: Mapping[str, str], rows: Sequence[Sequence[object]]) -> str:
    """A small table of bound values, as a subquery."""
    columns = (
        f"unnest({bind([row[i] for row in rows])}::{kind}[]) as {quote(name)}"
        for i, (name, kind) in enumerate(types.items())
    )
    return f"(select {', '.join(columns)})"


@cache
def _templates() -> jinja2.Environment:
    folder = files("casecrossover.sql")
    loader = jinja2.FunctionLoader(lambda name: (folder / name).read_text("utf-8"))
    environment = jinja2.Environment(
        loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["bind"] = bind
    return environment


def stage(name: str, /, **context: object) -> str:
    """The query in sql/<name>.sql, with its options filled in."""
    return _templates().get_template(f"{name}.sql").render(context) + "\n"


def macro(name: str, *arguments: object) -> str:
    """An expression from sql/macros.sql."""
    return str(getattr(_templates().get_template("macros.sql").module, name)(*arguments))


class Session:
    """An in-memory DuckDB database that spills into `folder` and never touches the network."""

    def __init__(self, folder: Path, resources: Resources) -> None:
        settings: dict[str, Any] = {
            **OFFLINE,
            # Hand freed memory back, for Polars and NumPy.
            "allocator_background_threads": True,
            "allocator_bulk_deallocation_flush_threshold": "32MB",
            "enable_external_file_cache": False,
            "preserve_insertion_order": False,
            "temp_directory": str(folder / f"spill-{uuid.uuid4().hex}"),
        }
        if resources.memory:
            settings["memory_limit"] = f"{int(resources.memory * _ENGINE_SHARE)}B"
        if resources.threads:
            settings["threads"] = resources.threads
        self._connection = duckdb.connect(config=settings)
        self._connection.execute("set parquet_metadata_cache = true")
        with suppress(duckdb.InvalidInputException):  # raised in a notebook that could show no bar anyway
            self._connection.execute("set enable_progress_bar = false")
        self.stages: dict[str, tuple[str, float]] = {}  # name -> first SQL run under it, total seconds

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def rows(self, sql: str, name: str | None = None) -> list[tuple[Any, ...]]:
        """Run `sql`. Under a `name`, its text and time are kept for `Results.stages`."""
        numbers: dict[str, int] = {}
        text = _BOUND.sub(lambda found: f"${numbers.setdefault(found[1], len(numbers) + 1)}", sql)
        started = time.perf_counter()
        try:
            rows = self._connection.execute(text, [json.loads(value) for value in numbers]).fetchall()
        except (duckdb.Error, RuntimeError) as error:
            raise _explain(error) from (error if os.environ.get("CASECROSSOVER_DEBUG") else None)
        if name:
            values = "".join(f"\n-- ${n} = {value[:200]}" for value, n in numbers.items())
            self.record(name, text + values, time.perf_counter() - started)
        return rows

    def frame(self, sql: str, name: str | None = None) -> pl.DataFrame:
        """The result goes through a table, so that an error arises here and not inside Polars."""
        self.rows(f"create or replace table _frame as\n{sql}", name)
        frame = pl.DataFrame(self._connection.sql("from _frame"))
        self.rows("drop table _frame")
        return frame

    @contextmanager
    def joining_as_written(self) -> Iterator[None]:
        """Hash the right side of each join. DuckDB underestimates filtered scans and windows."""
        self.rows("set disabled_optimizers = 'join_order,build_side_probe_side'")
        yield
        self.rows("reset disabled_optimizers")

    def record(self, name: str, sql: str, seconds: float) -> None:
        first, before = self.stages.get(name, (sql, 0.0))
        self.stages[name] = (first, before + seconds)

    def value(self, sql: str) -> Any:
        return self.rows(sql)[0][0]

    def create(self, name: str, /, **context: object) -> int:
        """Run a stage into a table of the same name, and count its rows."""
        return int(self.rows(f"create or replace table {name} as\n{stage(name, **context)}", name)[0][0])

    def write(self, sql: str, path: Path, name: str | None = None) -> int:
        """Write a query to a Parquet file that appears whole or not at all, and count its rows."""
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        count = self.rows(f"copy (\n{sql}\n) to {bind(partial)} (format parquet, compression lz4_raw)", name)
        partial.replace(path)
        return int(count[0][0])

    def write_in_order(self, sql: str, path: Path) -> None:
        self.rows("set preserve_insertion_order = true")
        self.write(sql, path)
        self.rows("set preserve_insertion_order = false")

    @contextmanager
    def attached(self, path: Path) -> Iterator[dict[str, str]]:
        """Open a DuckDB file for reading, and give the SQL for each of its tables, by schema.name."""
        literal = str(path).replace("'", "''")  # ATTACH takes no parameter
        self.rows(f"attach '{literal}' as attached (read_only)")
        try:
            tables = self.rows(
                "select table_schema, table_name from information_schema.tables "
                "where table_catalog = 'attached'"
            )
            yield {f"{schema}.{name}": f"attached.{quote(schema)}.{quote(name)}" for schema, name in tables}
        finally:
            self.rows("detach attached")

    def columns(self, relation: str) -> dict[str, str]:
        return {row[0]: row[1] for row in self.rows(f"describe select * from {relation}")}

    def clear(self) -> None:
        """Drop every table, to hand its memory to the next step."""
        for (name,) in self.rows("select table_name from duckdb_tables() where database_name = 'memory'"):
            self.rows(f"drop table {quote(name)}")


def _explain(error: Exception) -> BaseException:
    """DuckDB's error in our words. Its own text can quote a whole line of data, ids included."""
    text = str(error)
    first = text.splitlines()[0] if text else type(error).__name__
    if isinstance(error, duckdb.InterruptException) or "Query interrupted" in first:
        return KeyboardInterrupt()
    if isinstance(error, duckdb.OutOfMemoryException):
        return CaseCrossoverError(
            "The run is out of memory, or of disk to spill to. Raise --memory-limit, lower --threads, "
            "or point --temp-dir at a larger disk."
        )
    if is_disk_full(error):
        return disk_full()
    if line := re.search(r"CSV Error on Line: (\d+)", text):
        file = re.search(r"^\s*file = (.*)$", text, re.MULTILINE)
        place = f"{file[1] if file else 'A text file'}, line {line[1]}"
        if "unicode" in text.lower():
            return DataError(f"{place}: the text is not UTF-8. Set `encoding` for this table.")
        fields = re.search(r"Expected Number of Columns: (\d+) Found: (\d+)", text)
        cause = f"{fields[2]} fields where the header has {fields[1]}" if fields else "a quote is not closed"
        return DataError(f"{place}: {cause}. Correct the line, or export the file again.")
    if isinstance(error, duckdb.InvalidInputException | duckdb.IOException) or "TProtocol" in text:
        return DataError(f"An input file cannot be read ({first}). Check that it is whole, or copy it again.")
    return CaseCrossoverError(f"A query failed ({first.split(':')[0]}). Run `validate` to check the inputs.")
