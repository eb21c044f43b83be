"""SQL as text: the files of sql/, and the values that are bound to them."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from glob import escape
from importlib.resources import files
from pathlib import Path

import jinja2

ROWS_WANTED = "\1"  # a condition in every reader of an input: true, but false in a dry run

_REMEMBERED = 256  # statements
_BOUND = re.compile("\0([^\0]*)\0")
_PARAMETER = re.compile(r"(?<![\w'])\$([a-z]\w*)")
_NOT_NAMES = re.compile(r"""\0[^\0]*\0|--.*|'[^']*'|"[^"]*"|\bdistinct from\b""")
_READ = re.compile(r"\b(?:from|join|using)\s+([a-z_][\w.]*)(?![\w.(])")
_DEFINED = re.compile(r"\b(\w++) as\s+(?:not\s+)?(?:materialized\s+)?\(")
_CALLED = re.compile(r"\b(\w++)\(")
_FILES = re.compile("read_(?<!\\wread_)(?:csv|parquet)\\(\0([^\0]*)\0")
_MACRO = re.compile(r"\s*create (?:or replace )?macro (\w+)")
_HEADER = re.compile(r"(--.*\n)*")
_LINE = 120  # characters
_WIDE = 6  # columns
_LONGEST_SHOWN = 60  # characters of a value that is repeated in the line that names the parameters


def bind(value: object) -> str:
    """Write a placeholder that carries `value` through SQL text, to reach DuckDB as a bound parameter."""
    if isinstance(value, jinja2.Undefined):
        str(value)  # raises, naming the parameter that was not given
    return f"\0{json.dumps(value, default=str)}\0"


def quote(name: str) -> str:
    """Write a column or table name as a SQL identifier."""
    return '"' + name.replace("\0", "").replace('"', '""') + '"'


def pattern_of(path: Path) -> str:
    """Write a file name for a DuckDB reader, which would otherwise take `[` or `*` in it as a pattern."""
    return escape(str(path))


def bind_files(paths: Sequence[Path]) -> str:
    return bind([pattern_of(path) for path in paths])


def parquet(*paths: Path) -> str:
    return f"read_parquet({bind_files(paths)}, hive_partitioning = false)"


def stage(name: str, /, **given: object) -> str:
    """Read the query in sql/<name>.sql. Each `$parameter` is bound, and each `{{ part }}` filled in."""
    query = fragment(name, **given)
    header, body = _parted(query)
    shown = [f"{key} = {literal(given[key])}" for key in _parameters(name) if key in given]
    shown = [text for text in shown if len(text) <= _LONGEST_SHOWN and text.isprintable()]
    here = f"-- Here: {', '.join(shown)}.\n" if shown else ""
    return f"-- sql/{name}.sql\n{header}{here}{body}\n"


def fragment(name: str, /, **given: object) -> str:
    """Read a file of sql/ that holds a part of a query, with no heading."""
    return _templates().get_template(f"{name}.sql").render(given)


def name_of(path: str) -> str:
    """Give the name of the stage that a file of sql/ holds."""
    return path.rpartition("/")[2]


@lru_cache(maxsize=_REMEMBERED)
def _bare(sql: str) -> str:
    """Leave out the values, comments and quoted names of a statement."""
    return _NOT_NAMES.sub(" ", sql)


@lru_cache(maxsize=_REMEMBERED)
def reads_of(sql: str) -> frozenset[str]:
    """List the relations that a statement names in `from`, `join` or `using`, and does not define itself."""
    bare = _bare(sql)
    return frozenset(_READ.findall(bare)) - frozenset(_DEFINED.findall(bare))


@lru_cache(maxsize=_REMEMBERED)
def calls_of(sql: str) -> frozenset[str]:
    """List the functions that a statement calls."""
    return frozenset(_CALLED.findall(_bare(sql)))


@lru_cache(maxsize=_REMEMBERED)
def words_of(sql: str) -> frozenset[str]:
    """List the words of a statement, among which is every table that it could read or change."""
    return frozenset(re.findall(r"\w+", _bare(sql)))


def files_of(sql: str) -> list[str]:
    """List the files that a statement reads, as the patterns that its readers are given."""
    return [pattern for bound in _FILES.findall(sql) for pattern in json.loads(bound)]


def with_views(sql: str, views: Mapping[str, str]) -> str:
    """Write the views that a query reads into its `with` clause, each after those that it reads."""
    if not views:
        return sql
    if clash := views.keys() & _DEFINED.findall(_bare(sql)):
        raise ValueError(f"A query defines {sorted(clash)}, which is also the name of a view that it needs.")
    clauses = ",\n".join(f"{name} as not materialized (\n{query}\n)" for name, query in views.items())
    body = _parted(sql)[1].lstrip()
    whole = f"with {clauses},{body[4:]}" if re.match(r"with\s", body) else f"with {clauses}\n{body}"
    # A name in a `with` clause can have no schema. Bound values stay as they are.
    return re.sub(r"(\0[^\0]*\0|\"[^\"]*\")|\binput\.(?=\w)", lambda found: found[1] or "input__", whole)


def headed(start: str, sql: str) -> str:
    """Put `start` before a query, and below the comment that heads it."""
    header, body = _parted(sql)
    return f"{header}{start}\n{body}"


def as_view(name: str, sql: str) -> str:
    """Write out the statement that would make a view, for a reader."""
    return for_a_reader(headed(f"create or replace view {name} as", sql))


def for_a_reader(sql: str) -> str:
    """Write out a statement with its values in place."""
    return with_values(sql, literal).replace(ROWS_WANTED, "true").rstrip("\n;") + ";"


def _parted(sql: str) -> tuple[str, str]:
    header = _HEADER.match(sql)
    assert header is not None
    return header[0], sql[header.end() :]


def with_values(sql: str, write: Callable[[object], str]) -> str:
    """Put `write(value)` in place of each bound value."""
    written: dict[str, str] = {}

    def text(found: re.Match[str]) -> str:
        if found[1] not in written:
            written[found[1]] = write(json.loads(found[1]))
        return written[found[1]]

    return _BOUND.sub(text, sql)


def literal(value: object) -> str:
    """Write a value as SQL, for a reader. What runs has the value bound instead."""
    if isinstance(value, str) and value.isprintable():
        return "'" + value.replace("'", "''") + "'"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, int | float):
        return f"({value})" if value < 0 else str(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    parts = re.split(r"([\x00-\x1f])", str(value).replace("'", "''"))
    texts = [f"chr({ord(part)})" if i % 2 else f"'{part}'" for i, part in enumerate(parts) if part]
    return f"({' || '.join(texts)})" if len(texts) > 1 else "".join(texts) or "''"


def inline_table(types: Mapping[str, str], rows: Sequence[Sequence[object]]) -> str:
    """Write a small table of bound values, as a subquery."""
    columns = (
        f"unnest({bind([row[i] for row in rows])}::{kind}[]) as {quote(name)}"
        for i, (name, kind) in enumerate(types.items())
    )
    return f"(select {', '.join(columns)})"


def written_out(name: str, types: Mapping[str, str], rows: Sequence[Sequence[object]]) -> str:
    """Plain SQL that makes a small table. The rows of a wide one name their values, and leave out nulls."""
    columns = [f"{column} {kind}" for column, kind in types.items()]
    statements = [_listed(f"create or replace table {name} (", columns, ")")]
    if len(types) > _WIDE:
        for row in rows:
            cells = (
                f"{literal(cell)} as {column}"
                for column, cell in zip(types, row, strict=True)
                if cell is not None
            )
            statements.append(_listed(f"insert into {name} by name select ", list(cells)))
    elif rows:
        lines = ",\n".join(f"    ({', '.join(map(literal, row))})" for row in rows)
        statements.append(f"insert into {name} values\n{lines}")
    return ";\n".join(statements)


def _listed(start: str, items: list[str], end: str = "") -> str:
    """On one line if they fit, and otherwise one item to a line."""
    if len(line := f"{start}{', '.join(items)}{end}") <= _LINE:
        return line
    return ",\n    ".join(items).join([f"{start.rstrip()}\n    ", end and f"\n{end}"])


@cache
def source_of(name: str) -> str:
    """Give the text of sql/<name>.sql."""
    return files("casecrossover.sql").joinpath(*f"{name}.sql".split("/")).read_text("utf-8")


@cache
def statements_of(name: str) -> dict[str, str | None]:
    """Give each statement of a file of functions, with the name of any macro that it makes."""
    statements = re.sub(r"(?m)^--.*\n", "", source_of(name)).split(";\n")[:-1]
    return {one.strip(): found[1] if (found := _MACRO.match(one)) else None for one in statements}


def macros_behind(sql: str, name: str) -> list[str]:
    """List the macros of a file of functions that a statement calls, at first or at second hand."""
    macros, found = {macro: statement for statement, macro in statements_of(name).items() if macro}, [sql]
    for text in found:
        found += (macros.pop(call) for call in sorted(calls_of(text)) if call in macros)
    return found[1:]


@cache
def _parameters(name: str) -> list[str]:
    return list(dict.fromkeys(_PARAMETER.findall(re.sub("--.*", "", source_of(name)))))


@cache
def _templates() -> jinja2.Environment:
    def load(file: str) -> str:
        return _PARAMETER.sub(r"{{ \1 | bind }}", source_of(file.removesuffix(".sql")))

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(load),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["bind"] = bind
    return environment
