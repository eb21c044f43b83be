"""Spares a session the statements that it has run before on the same tables, as a study's variants do."""

import os
import re
from collections.abc import Callable, Hashable, Sized
from copy import copy
from itertools import count
from typing import Any, TypeVar, cast

from casecrossover.engine.sql import files_of, reads_of, words_of

Result = TypeVar("Result", bound=Sized)

_START = re.compile(r"(?:\s*--.*\n)*\s*(?:create or replace table (\w+) as\b|(select|from|with|copy)\b)?")
_MOST_ROWS = 20_000  # of a result that is kept


class Reuse:
    """The last result of each statement, and the state of all that it named.

    Each making of a table is a new edition of it, even from the same rows, whose order may differ.
    """

    def __init__(self) -> None:
        self._editions: dict[str, int] = {}
        self._numbers = count()
        self._results: dict[Hashable, tuple[Hashable, Any]] = {}

    def result(self, sql: str, form: Hashable, run: Callable[[], Result]) -> Result:
        """Give what `run` would, which runs the statement and gives its rows in this form."""
        start = _START.match(sql)
        assert start is not None
        made, verb = start.groups()
        if verb == "copy":
            return run()
        if not (made or verb):  # which may change any table that it names
            self._renew(*words_of(sql) & self._editions.keys())
            return run()
        state, result = self._results.pop((sql, form), (None, None))
        if state is None or state != self._state(sql):
            self._renew(*filter(None, [made]))
            result = run()
        if len(result) <= _MOST_ROWS and made not in reads_of(sql):
            self._results[sql, form] = self._state(sql), result
        return cast(Result, copy(result))

    def _renew(self, *tables: str) -> None:
        self._editions.update(zip(tables, self._numbers, strict=False))

    def _state(self, sql: str) -> Hashable:
        """Describe the tables and the files of a statement, or give None if it reads anything else."""
        files = files_of(sql)
        if not (reads_of(sql) <= self._editions.keys() and all(map(os.path.exists, files))):
            return None
        tables = frozenset(self._editions[name] for name in words_of(sql) & self._editions.keys())
        return tables, tuple((one.st_ino, one.st_mtime_ns, one.st_size) for one in map(os.stat, files))
