"""Code lists: matching them in SQL and in Python, and warning of those that match nothing."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Self

from casecrossover.errors import listing
from casecrossover.ingest.table import Table
from casecrossover.ingest.values import MISSING
from casecrossover.runtime.engine import Session, bind
from casecrossover.runtime.progress import Warnings
from casecrossover.study.codes import normal_code

BLANK_CODES = frozenset(map(normal_code, MISSING))


@dataclass(frozen=True)
class CodeList:
    exact: frozenset[str] = frozenset()
    prefixes: tuple[str, ...] = ()
    every_row: bool = False

    @classmethod
    def of(cls, codes: Sequence[str] | None) -> Self:
        normal = [normal_code(code) for code in codes or []]
        prefixes = sorted({code[:-1] for code in normal if code.endswith("*")})
        return cls(
            frozenset(code for code in normal if not code.endswith("*")), tuple(prefixes), codes is None
        )

    @classmethod
    def union(cls, lists: Iterable["CodeList"]) -> Self:
        every = list(lists)
        return cls(
            frozenset().union(*(one.exact for one in every)),
            tuple(sorted({prefix for one in every for prefix in one.prefixes})),
            any(one.every_row for one in every),
        )

    def __contains__(self, code: str) -> bool:
        return (
            self.every_row
            or code in self.exact
            or (code.startswith(self.prefixes) and code not in BLANK_CODES)
        )

    def condition(self, table: Table, or_uncoded: bool = False) -> str:
        """True where any code column of `table` matches.

        As one expression, it runs once per distinct code of a Parquet file. A bare OR would run on every row.
        """
        if self.every_row:
            return "true"
        matches = " or ".join(self._matches(table, field) for field in table.codes)
        return f"(({matches}) is {'not false' if or_uncoded else 'true'})"

    def _matches(self, table: Table, field: str) -> str:
        tidy, written = table.code(field), f"written_{field}"
        matches = self._any_of(tidy, most=30 if table.is_text else 3000)
        if blanks := sorted(code for code in BLANK_CODES - self.exact if code.startswith(self.prefixes)):
            matches = f"({matches} and not list_contains({bind(blanks)}, {tidy}))"
        if not table.is_text or "" in self.prefixes:
            return matches
        # In text every row's code must be tidied, unless its first letter or digit rules it out, or it
        # matches as it is written.
        firsts = {code[0] for code in (*self.exact, *self.prefixes)}
        initials = ", ".join(sorted({str(ord(form)) for first in firsts for form in first + first.lower()}))
        ruled_out = f"unicode({written}) between 48 and 122 and unicode({written}) not in ({initials})"
        ruled_in = "false" if blanks else self._any_of(written, most=30)
        return f"case when {ruled_out} then false when {ruled_in} then true else {matches} end"

    def _any_of(self, code: str, most: int) -> str:
        """A list of more than `most` codes is joined, not searched."""
        tests, by_length = [], {code: sorted(self.exact)}
        if len(self.prefixes) > min(most, 200):
            for prefix in self.prefixes:
                by_length.setdefault(f"left({code}, {len(prefix)})", []).append(prefix)
        else:
            tests = [f"starts_with({code}, {bind(prefix)})" for prefix in self.prefixes]
        for value, codes in by_length.items():
            if len(codes) > most:
                tests.append(f"{value} in (select unnest({bind(codes)}))")
            elif codes:
                tests.append(f"list_contains({bind(codes)}, {value})")
        return f"({' or '.join(tests) or 'false'})"


def warn_if_unmatched(
    session: Session,
    table: Table,
    lists: dict[str, CodeList],
    warnings: Warnings,
    matched: Container[str] = (),
) -> list[str]:
    """Give the lists that match no row. The whole table is read, unless all are known to be `matched`."""
    for place, wanted in lists.items():
        if any(map(table.stores_numbers, table.codes)) and any(
            c.startswith("0") for c in {*wanted.exact, *wanted.prefixes} - {"0"}
        ):
            warnings.add(
                f"[{place}]: {table.name} stores codes as numbers, so those with a leading zero match no row."
            )
    lists = {place: wanted for place, wanted in lists.items() if place not in matched}
    if not lists or not table.codes:
        return []
    occurring = session.rows(
        f"select code from (select unnest([{', '.join(table.codes)}]) as code from {table.rows()}) "
        "where code is not null group by code order by count(*) desc, code"
    )
    codes = [code for (code,) in occurring if code not in BLANK_CODES]
    unmatched = {
        place: wanted for place, wanted in lists.items() if not any(code in wanted for code in codes)
    }
    for place, wanted in unmatched.items():
        first = min(wanted.exact | set(wanted.prefixes), default="")
        nearest = dict.fromkeys([*get_close_matches(first, codes[:20_000], n=5), *codes[:8]])
        warnings.add(
            f"[{place}]: its codes match no row of {table.name}. Codes that do occur: "
            f'{listing(nearest) or "none"}. End a code with "*" to match it as a prefix.'
        )
    return list(unmatched)
