"""DuckDB sessions: the one place where SQL runs, and the record of all that has run."""

import os
import re
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import duckdb
import polars as pl

from casecrossover.engine.resources import Resources, connect
from casecrossover.engine.reuse import Reuse
from casecrossover.engine.sql import (
    ROWS_WANTED,
    bind,
    bind_files,
    calls_of,
    files_of,
    for_a_reader,
    headed,
    inline_table,
    literal,
    name_of,
    parquet,
    pattern_of,
    quote,
    reads_of,
    source_of,
    stage,
    statements_of,
    with_values,
    with_views,
    written_out,
)
from casecrossover.errors import CaseCrossoverError, DataError, disk_full, is_disk_full

__all__ = ["OFFLINE", "Session", "bind", "bind_files", "parquet", "pattern_of", "quote"]

Result = TypeVar("Result", bound=Sized)

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
SETUP = "setup"  # the name under which settings and other statements outside the stages are recorded
# By a line in the heading of a stage, the optimisers that DuckDB must leave out.
_AS_WRITTEN = "join_order,build_side_probe_side"
_LEFT_OUT = {
    "\n-- Joins: as written.\n": _AS_WRITTEN,
    "\n-- Joins: as written, and they filter no scan.\n": f"{_AS_WRITTEN},join_filter_pushdown",
}
# A dictionary pays for codes and dates, and only costs time for ids.
_PARQUET = "format parquet, compression lz4_raw, dictionary_size_limit 4096, write_bloom_filter false"
_ROWS_AT_ONCE = 20_000
_FEW_ROWS, _FEW_BYTES = 5000, 65_536  # that a statement reads in all, from tables and from files
_ROWS_TO_REUSE = 250_000  # of a table that stays for the next light study
_ENGINE_SHARE = 0.75  # of the memory limit; the rest is for Python, Polars and the fits


class Remembered(NamedTuple):
    """The file that holds the rows of each query that was run once, for sessions on any thread."""

    lock: threading.Lock
    files: dict[str, Path]


class Session:
    """An in-memory DuckDB database that spills into `folder` and never touches the network.

    A stage is a file of sql/, named by its path there. In a dry run the stages run on inputs with no rows.
    """

    def __init__(self, folder: Path, resources: Resources, is_dry_run: bool = False) -> None:
        settings: dict[str, Any] = {
            **OFFLINE,
            # Hand freed memory back, for Polars and NumPy.
            "allocator_background_threads": True,
            "allocator_bulk_deallocation_flush_threshold": "32MB",
            "enable_external_file_cache": False,
            "preserve_insertion_order": False,
            "threads": 1,  # until a statement is large
            "temp_directory": str(folder / f"spill-{uuid.uuid4().hex}"),
        }
        if resources.memory:
            settings["memory_limit"] = f"{int(resources.memory * _ENGINE_SHARE)}B"
        self._connection = connect(settings)
        self._connection.execute("set parquet_metadata_cache = true")
        with suppress(duckdb.InvalidInputException):  # raised in a notebook that could show no bar anyway
            self._connection.execute("set enable_progress_bar = false")
        self.stages: dict[str, tuple[str, float]] = {}  # name -> all SQL run under it, total seconds
        self.script: list[str] = []  # the stages' statements in order, in a dry run
        self.is_dry_run = is_dry_run
        self.remembered: Remembered | None = None  # while several studies read the same inputs
        self.reuse: Reuse | None = None  # while it runs light studies, whose small tables then stay
        self.folder, self.resources = folder, resources
        self._recorded: set[tuple[str, str]] = set()
        self._variables = 0
        self._function_files: set[str] = set()
        self._undefined: dict[str, str] = {}  # macros that no statement has called yet
        self._sizes: dict[str, int] = {}  # the rows of each table
        self._is_in_small_mode: bool | None = None
        self._has_all_threads = False
        self._is_stopped = False
        # Set by a plan: it makes what a name stands for, and gives the views that reading it takes.
        self.resolve: Callable[[str], Iterable[tuple[str, str]]] = lambda name: ()
        self.functions("inputs/values")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def stop(self) -> None:
        """From another thread, end the statement that is running and refuse any more."""
        self._is_stopped = True
        self._connection.interrupt()

    def rows(self, sql: str, name: str = SETUP, shown: str | None = None) -> list[tuple[Any, ...]]:
        """Run a statement and give its rows. It is recorded under `name`, as `shown` if that is given."""
        return self._run(self._resolved(sql), name, shown or sql, self._fetch_rows)

    def value(self, sql: str) -> Any:
        """Give the one value of a small query."""
        return self.rows(sql)[0][0]

    def functions(self, path: str) -> None:
        """Offer the macros of a file. Each is defined when a statement first calls it."""
        if path in self._function_files:
            return
        self._function_files.add(path)
        for statement, macro in statements_of(path).items():
            if macro:
                self._undefined[macro] = statement
            else:
                self._connection.execute(statement)
        self.record(name_of(path), for_a_reader(source_of(path)), 0)

    def query(self, path: str, /, **given: object) -> list[tuple[Any, ...]]:
        """Give the rows of a file of sql/."""
        return self.rows(stage(path, **given), name_of(path))

    def frame(self, sql: str, name: str = SETUP) -> pl.DataFrame:
        """Give the rows of a query as a frame."""
        return self._run(self._resolved(sql), name, sql, self._fetch_frame)

    def fetch(self, path: str, /, **given: object) -> pl.DataFrame:
        """Give the rows of a file of sql/ as a frame."""
        return self.frame(stage(path, **given), name_of(path))

    def table(self, path: str, /, **given: object) -> int:
        """Run a file of sql/ into a table that is named like it, and count its rows."""
        return self.create(name_of(path), stage(path, **given))

    def create(self, name: str, sql: str) -> int:
        """Run a query into a table, and count its rows."""
        self._sizes[name] = rows = self._into(f"create or replace table {name} as", sql, name)
        return rows

    def append(self, name: str, sql: str) -> int:
        """Add the rows of a query to a table, and count them."""
        rows = self._into(f"insert into {name}", sql, name)
        self._sizes[name] += rows
        return rows

    def once(self, sql: str, name: str, instead: Callable[[], str] | None = None) -> str:
        """Give a query with the rows of `sql`, which reads only input files and has a small result.

        Studies that share `remembered` run it once between them. `instead` gives the rows in another way.
        """
        if self.remembered is None:
            return instead() if instead else sql
        lock, files = self.remembered
        with lock:
            if sql not in files:
                file = self.folder / f"once-{uuid.uuid4().hex}.parquet"
                self.write(instead() if instead else sql, file, name)
                files[sql] = file
        return f"from {parquet(files[sql])}"

    def frame_once(self, sql: str, name: str) -> pl.DataFrame:
        """Give as a frame the rows of a query that `once` takes."""
        return self.frame(self.once(sql, name), name)

    def size(self, name: str) -> int:
        """Count the rows of a table, which takes no statement."""
        self.resolve(name)
        return self._sizes[name]

    def name(self, name: str, sql: str) -> None:
        """Make a view outside any plan. A view takes no parameter, so its values are bound to variables."""

        def variable(value: object) -> str:
            if _is_plain(value):
                return literal(value)
            self._variables += 1
            self._connection.execute(f"set variable value_{self._variables} = ?", [value])
            return f"getvariable('value_{self._variables}')"

        statement = headed(f"create or replace view {name} as", sql)
        self.rows(with_values(statement, variable), name, shown=statement)

    def define(self, name: str, types: Mapping[str, str], rows: Iterable[Sequence[object]]) -> None:
        """Make a table of values, such as those that the study file gives."""
        remaining = iter(rows)
        first = list(islice(remaining, _ROWS_AT_ONCE))
        sql = f"create or replace table {name} as from {inline_table(types, first)}"
        self.rows(sql, name, shown=written_out(name, types, first))
        self._sizes[name] = len(first)
        while more := list(islice(remaining, _ROWS_AT_ONCE)):
            self._connection.register(
                "_more", pl.DataFrame(more, list(types), orient="row", infer_schema_length=None)
            )
            shown = (
                written_out(name, types, more).partition(";\n")[2]
                if self.is_dry_run
                else f"-- The further rows of {name} are in the manifest"
            )
            self.rows(f"insert into {name} from _more", name, shown)
            self._connection.unregister("_more")
            self._sizes[name] += len(more)

    @contextmanager
    def joining_as_written(self, left_out: str = _AS_WRITTEN) -> Iterator[None]:
        """Hash the right side of each join. DuckDB underestimates filtered scans and windows."""
        self.rows(f"set disabled_optimizers = '{left_out}'")
        try:
            yield
        finally:
            self.rows("reset disabled_optimizers")

    def record(self, name: str, sql: str, seconds: float) -> None:
        """Keep a statement and its time. One that is repeated, as for each shard, is kept once."""
        earlier, before = self.stages.get(name, ("", 0.0))
        if (name, sql) not in self._recorded:
            self._recorded.add((name, sql))
            earlier = f"{earlier}\n\n{sql}".lstrip()
        self.stages[name] = (earlier, before + seconds)
        if self.is_dry_run and name != SETUP:
            self.script.append(sql)

    def add_record(self, stages: Mapping[str, tuple[str, float]]) -> None:
        """Keep the `stages` of another session too."""
        for name, (sql, seconds) in stages.items():
            self.record(name, sql, seconds)

    def write(self, sql: str, path: Path, name: str = SETUP) -> int:
        """Write a query to a Parquet file that appears whole or not at all, and count its rows."""

        def copy(query: str, target: Path) -> str:
            return headed("copy (", f"{query.rstrip()}\n) to {bind(target)} ({_PARQUET})")

        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        count = self._run(copy(self._resolved(sql), partial), name, copy(sql, path), self._fetch_rows)
        partial.replace(path)
        return int(count[0][0])

    def write_table(self, name: str, path: Path) -> None:
        """Write a table that has been made to a Parquet file."""
        self.rows(f"copy {name} to {bind(path)} ({_PARQUET})")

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

    def drop(self, *tables: str) -> None:
        """Remove these tables."""
        self.rows("; ".join(f"drop table if exists {table}" for table in tables))
        for table in tables:
            self._sizes.pop(table, None)

    def free(self, *tables: str) -> None:
        """Hand on the memory of these tables. A small one is not worth a statement, or may be reused."""
        most = _ROWS_TO_REUSE if self.reuse else _FEW_ROWS
        if large := [table for table in tables if self._sizes.get(table, 0) > most]:
            self.drop(*large)

    def _resolved(self, sql: str) -> str:
        return with_views(sql, dict(view for name in sorted(reads_of(sql)) for view in self.resolve(name)))

    def _into(self, start: str, sql: str, name: str) -> int:
        whole = headed(start, self._resolved(sql))
        return int(self._run(whole, name, headed(start, sql), self._fetch_rows)[0][0])

    def _run(self, sql: str, name: str, shown: str, fetch: Callable[[str, list[object]], Result]) -> Result:
        if self._is_stopped:
            raise KeyboardInterrupt
        execute = partial(self._execute, sql, name, shown, fetch)
        return self.reuse.result(sql, fetch.__name__, execute) if self.reuse else execute()

    def _execute(
        self, sql: str, name: str, shown: str, fetch: Callable[[str, list[object]], Result]
    ) -> Result:
        values: list[object] = []

        def numbered(value: object) -> str:
            if _is_plain(value):  # a statement with no parameter is planned once, not twice
                return literal(value)
            values.append(value)
            return f"${len(values)}"

        text = with_values(sql, numbered).replace(ROWS_WANTED, literal(not self.is_dry_run))
        started, calls = time.perf_counter(), calls_of(sql)
        try:
            self._define_macros(calls)
            if not sql.startswith(("set ", "reset ", "drop ", "describe ")):
                self._set_small_mode(self._reads_little(sql, calls))
            left_out = next((names for line, names in _LEFT_OUT.items() if line in shown), None)
            with (
                self.joining_as_written(left_out)
                if left_out and not self._is_in_small_mode
                else nullcontext()
            ):
                result = fetch(text, values)
        except (duckdb.Error, RuntimeError) as error:
            raise self._explain(error) from (error if os.environ.get("CASECROSSOVER_DEBUG") else None)
        self.record(name, for_a_reader(shown), time.perf_counter() - started)
        return result

    def _explain(self, error: Exception) -> BaseException:
        return _explain(error)

    def _fetch_rows(self, text: str, values: list[object]) -> list[tuple[Any, ...]]:
        return self._connection.execute(text, values).fetchall()

    def _fetch_frame(self, text: str, values: list[object]) -> pl.DataFrame:
        """Go through a table, so that an error arises here and not inside Polars."""
        self._connection.execute(f"create or replace table _frame as\n{text}", values)
        frame = pl.DataFrame(self._connection.sql("from _frame"))
        if len(frame) > _FEW_ROWS:
            self._connection.execute("drop table _frame")
        return frame

    def _define_macros(self, calls: Iterable[str]) -> None:
        for name in calls:
            if statement := self._undefined.pop(name, None):
                self._define_macros(calls_of(statement))
                self._connection.execute(statement)

    def _reads_little(self, sql: str, calls: frozenset[str]) -> bool:
        """Tell whether a statement surely reads few rows. A dry run needs the optimiser, to read none."""
        if self.is_dry_run or "range" in calls:
            return False
        if sum(self._sizes.get(name, _FEW_ROWS + 1) for name in reads_of(sql)) > _FEW_ROWS:
            return False
        size = 0
        for file in files_of(sql):
            size += os.path.getsize(file) if os.path.exists(file) else _FEW_BYTES + 1
            if size > _FEW_BYTES:
                return False
        return True

    def _set_small_mode(self, is_small: bool) -> None:
        """On a few rows, the optimiser and the hand-over between threads cost more than the query itself."""
        if is_small == self._is_in_small_mode:
            return
        self._connection.execute("pragma disable_optimizer" if is_small else "pragma enable_optimizer")
        if not (is_small or self._has_all_threads):  # starting them is slow, so they stay
            threads = self.resources.threads
            self._connection.execute(f"set threads = {threads}" if threads else "reset threads")
            self._has_all_threads = True
        self._is_in_small_mode = is_small


def _is_plain(value: object) -> bool:
    return value is None or isinstance(value, bool | int)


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
        return DataError(
            f"{place}: {cause}. Correct the line, set `quote` or `escape`, or export the file again."
        )
    if isinstance(error, duckdb.InvalidInputException | duckdb.IOException) or "TProtocol" in text:
        return DataError(f"An input file cannot be read ({first}). Check that it is whole, or copy it again.")
    return CaseCrossoverError(f"A query failed ({first.split(':')[0]}). Run `validate` to check the inputs.")
