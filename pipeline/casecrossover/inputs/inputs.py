"""All the tables of a study: found, fingerprinted, watched and opened, with every error collected."""

import copy
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Self

from casecrossover.engine.session import Session
from casecrossover.errors import RUN_AGAIN, CaseCrossoverError, StudyError, raise_all
from casecrossover.inputs.cells import date_field, no_date
from casecrossover.inputs.fingerprints import FileState, Fingerprint, state_of
from casecrossover.inputs.opening import Opener, Request
from casecrossover.inputs.rows import relation
from casecrossover.inputs.sources.delta import DeltaTable
from casecrossover.inputs.sources.files import Files
from casecrossover.inputs.sources.frames import Frame
from casecrossover.inputs.sources.objects import Objects
from casecrossover.inputs.sources.omop import locate_tables, with_hierarchy
from casecrossover.inputs.sources.protocol import Search, TableSource
from casecrossover.inputs.sources.queries import QueryTable
from casecrossover.inputs.sources.servers import ServerTable
from casecrossover.inputs.table import Part, Table
from casecrossover.notices import Notice, Warnings, warning
from casecrossover.study.loading import (
    StudyLike,
    WrittenStudy,
    code_lists_in,
    names_code_files,
    read_study,
    resolve_paths,
)
from casecrossover.study.model import Study
from casecrossover.study.sources import PLACES, RAW, Source, section_of

SOURCE_KINDS: tuple[type[TableSource], ...] = (
    Frame,
    DeltaTable,
    Objects,
    Files,
    ServerTable,
    QueryTable,
)  # the first that finds it has a table
_FILES_COMPARED = 12  # at most, of each table
_IDS_OF_A_TABLE, _FEWEST_IDS_OF_A_FILE = 30_000, 5000
# Ids of letters and digits in one case cannot be alike, if they have one length or none starts with a zero.
# The exception is a long number that ends in zeros, as a spreadsheet leaves it.
_ARE_UNIFORM = """
    select bool_and(regexp_full_match(id, '[0-9A-Za-z]+'))
        and not bool_or(regexp_full_match(id, '[0-9]{{15}}0+'))
        and (bool_and(id = upper(id)) or bool_and(id = lower(id)))
        and (min(strlen(id)) = max(strlen(id)) or not bool_or(prefix(id, '0')))
    from ({ids})"""


@warning(exported="The study or its input changed, so these results may not repeat an earlier run.")
def study_file_changed() -> str:
    return (
        "The study file changed during the run. These results are of the study as it was at the start, which "
        "the manifest holds. Run again for the present one."
    )


@warning(exported="Person ids that differ only in how they are written count as different people.")
def similar_person_ids(tables: Sequence[str], difference: str) -> str:
    where = " and ".join(tables) if tables[1:] else f"The rows of {tables[0]}"
    return (
        f"{where} have person ids that differ only by {difference}, and count as different people. If they "
        "are the same, export the ids as text, written alike in every file."
    )


@dataclass(frozen=True)
class Inputs:
    """The source of each table of a study."""

    sources: dict[str, TableSource]  # the required tables first
    keys: dict[str, Source]  # as they apply to each source, in the study's order
    compared: dict[str, list[Notice]] = field(default_factory=dict)  # the ids that need no comparing again

    def fingerprints(self) -> dict[str, list[Fingerprint]]:
        """Describe the rows of each table, so that a later run can tell whether they are the same."""
        return {name: source.fingerprints() for name, source in self.sources.items()}

    def open(
        self, opener: Opener, requests: Mapping[str, Request]
    ) -> tuple[dict[str, Table], list[CaseCrossoverError]]:
        """Give the tables that could be opened, and what is wrong with the others."""
        tables, errors = {}, list[CaseCrossoverError]()
        for name, source in self.sources.items():
            try:
                tables[name] = opener.open(source, requests.get(name, Request(name)))
            except CaseCrossoverError as error:
                errors.append(error)
        dated = [table for table in tables.values() if any(f.kind == "date" for f in table.fields.values())]
        if len({table.counts_days for table in dated}) > 1:
            other = next(table.name for table in dated if not table.counts_days)
            errors.append(
                StudyError(
                    f'[data.{other}]: another table has date_format = "days", and day numbers cannot be '
                    "compared with calendar dates. Set it for every table or for none."
                )
            )
        return _with_common_ids(
            opener, with_hierarchy(opener.session, tables, opener.warnings), self.compared
        ), errors

    def require_unchanged(self) -> None:
        """Raise if a table has changed since it was found, so that no result comes from half of a file."""
        for source in self.sources.values():
            source.require_unchanged()

    @contextmanager
    def explaining_failure(self) -> Iterator[None]:
        """Report a failure of the block as the change to an input that may have caused it."""
        try:
            yield
        except Exception:
            for source in self.sources.values():
                source.explain_failure()
            raise


class Origin:
    """A study, loaded, whose tables are at the places that it names, or in `data` in their stead."""

    def __init__(self, given: StudyLike, data: Mapping[str, object]) -> None:
        self._given = given
        self._state = self._state_of_file()
        written = read_study(given)
        entries = written.content.get("variants")
        names = list(entries) if isinstance(entries, Mapping) else []
        if names:  # a table of one's own naming that only variants declare is theirs alone
            usual = getattr(Study.class_for(written.content), "TABLES", ())
            written = written.declaring([table for table in data if table in usual])
            theirs = {table for name in names for table in _tables(written.variant(name))}
            written = written.declaring([table for table in data if table not in theirs])
        self._written = written
        self._data = {name: table for name, table in data.items() if not names or name in _tables(written)}
        self.study, self._has_code_files = self._load()
        self.variants = {name: self._of_variant(written.variant(name), data) for name in names}

    def _of_variant(self, written: WrittenStudy, data: Mapping[str, object]) -> Self:
        """Load a variant. It does not take from `data` a table that it removes, or reads elsewhere."""
        before, after = _tables(self._written), _tables(written)
        variant = copy.copy(self)
        variant._written, variant.variants = written, {}
        taken = {name for name in after if name not in before or _place(after[name]) == _place(before[name])}
        variant._data = {name: table for name, table in data.items() if name in taken}
        try:
            variant.study, variant._has_code_files = variant._load()
        except StudyError as error:
            hint = 'A variant keeps all other keys. To take one out, write remove = ["schemes.NAME.KEY"].'
            raise StudyError(f"{error}\n{hint}") from None
        return variant

    def find_inputs(self, session: Session, work: Path, warnings: Warnings) -> Inputs:
        """Find the source of each table, or raise with all that cannot be found."""
        study = self.study
        keys = locate_tables(session, study.omop, study.data, warnings) if study.omop else study.data
        return self._find(keys, {}, work, warnings)

    def require_whole(self) -> None:
        """Raise if the tables come from a store, and any part of it is damaged."""

    def check_unchanged(self, warnings: Warnings) -> None:
        """Warn if the study file has changed since it was loaded, and raise if a file of codes has."""
        if self._state_of_file() != self._state:
            warnings.add(study_file_changed())
        else:
            for one in (self, *self.variants.values()):
                if one._has_code_files:
                    one._require_same_codes()

    def _load(self) -> tuple[Study, bool]:
        checked = self._check(self._written)
        return self._resolve(checked, self._written.base), names_code_files(checked)

    def _check(self, written: WrittenStudy) -> Study:
        return written.checked(self._data)

    def _resolve(self, checked: Study, base: Path) -> Study:
        return resolve_paths(checked, base, self._data)

    def _find(
        self, keys: Mapping[str, Source], known: Mapping[str, TableSource], work: Path, warnings: Warnings
    ) -> Inputs:
        study, frames = self.study, {}
        for name, frame in self._data.items():
            if name in study.data and study.data[name].path is None:
                frames[name] = frame
            elif name not in study.data and name in study.raw and study.raw[name].path is None:
                frames[RAW + name] = frame
        of_raw = Search(frames, work, warnings)
        raw = {
            name: cache(partial(find_source, RAW + name, Source().changed(**dict(written)), of_raw))
            for name, written in study.raw.items()
        }
        search, sources, errors = replace(of_raw, raw=raw), {}, list[CaseCrossoverError]()
        for name in dict.fromkeys([*self.study.REQUIRED_TABLES, *keys]):
            try:
                sources[name] = known.get(name) or find_source(name, keys.get(name) or Source(), search)
            except CaseCrossoverError as error:
                errors.append(error)
        raise_all(errors)
        return Inputs(sources, {name: sources[name].keys for name in keys})

    def _require_same_codes(self) -> None:
        """Load the study again. It is as it was, so any difference comes from the files that it names."""
        try:
            again, _ = self._load()
        except CaseCrossoverError as error:
            raise CaseCrossoverError(f"A codes_file changed during the run. {error} {RUN_AGAIN}") from None
        for (place, entry), (_, now) in zip(code_lists_in(self.study), code_lists_in(again), strict=True):
            if now != entry:
                raise CaseCrossoverError(
                    f"[{'.'.join(place)}]: its codes_file changed during the run. {RUN_AGAIN}"
                )

    def _state_of_file(self) -> FileState | None:
        return state_of(Path(self._given)) if isinstance(self._given, str | os.PathLike) else None


def _tables(written: WrittenStudy) -> Mapping[str, object]:
    """Give the entries that a table which the caller passes can stand for. A raw table goes first."""
    sections = (written.content.get(name) for name in ("data", "raw"))
    return {name: keys for tables in sections if isinstance(tables, Mapping) for name, keys in tables.items()}


def _place(keys: object) -> list[object]:
    """Give the keys that say where a table is, from its entry as it is written."""
    given = dict(keys) if isinstance(keys, Mapping | Source) else {}
    return [given.get(key) for key in (*PLACES, "table")]


def find_source(table: str, keys: Source, search: Search) -> TableSource:
    """Find the rows of one table, at whichever kind of place its keys name."""
    for kind in SOURCE_KINDS:
        if source := kind.find(table, keys, search):
            return source
    raise StudyError(
        f"{section_of(table)}: this table has no path. Add one, or pass --data "
        f"{table.removeprefix(RAW)}=PATH."
    )


def _with_common_ids(
    opener: Opener, tables: dict[str, Table], compared: dict[str, list[Notice]]
) -> dict[str, Table]:
    """Make all ids text if any are, and warn of those that are alike. `compared` remembers that."""
    with_ids = [table for table in tables.values() if "person_id" in table.fields]
    if not any(table.has_text_ids for table in with_ids):
        return tables
    if not opener.session.is_dry_run:
        key = json.dumps([(table.name, table.source.where, table.source.blank_date) for table in with_ids])
        if key not in compared:
            compared[key] = list(_similar_ids(opener.session, with_ids))
        for notice in compared[key]:
            opener.warnings.add(notice)
    return {name: replace(table, text_ids=True) for name, table in tables.items()}


def _similar_ids(session: Session, tables: list[Table]) -> Iterator[Notice]:
    """Compare the ids in the first rows of files that are spread over each table."""
    chosen = []
    for table in tables:
        files = [replace(part, files=(file,)).at_start() for part in table.parts for file in part.files]
        chosen += [(table, part) for part in files[:: 1 + len(files) // _FILES_COMPARED]]
    most = max(_IDS_OF_A_TABLE * len(tables) // len(chosen), _FEWEST_IDS_OF_A_FILE)
    if _are_uniform(session, chosen, most):
        return
    samples = [
        (
            table.name,
            part.columns["person_id"][0].is_number or table.contract == "person_periods",
            relation(_only_ids(table, part)),
        )
        for table, part in chosen
    ]
    for names, difference in session.query("inputs/similar_ids", samples=samples, most=most):
        yield similar_person_ids(names, difference)


def _are_uniform(session: Session, chosen: list[tuple[Table, Part]], most: int) -> bool:
    """Tell from the bare cells that no two ids are alike, which is usual and far quicker than comparing."""
    if any(part.columns["person_id"][1:] for _, part in chosen):
        return False
    if any(table.source.where or no_date(table, part) for table, part in chosen):
        return False  # the first rows that count are not the first rows of the file
    cells = (
        f"(from (select {part.columns['person_id'][0].sql}::varchar as id from {part.reader()}) "
        f"where id is not null limit {most})"
        for part in (replace(part, row_ranges=((0, most),)) for _, part in chosen)  # so one row group is read
    )
    return bool(session.value(_ARE_UNIFORM.format(ids=" union all ".join(cells))))


def _only_ids(table: Table, part: Part) -> Table:
    """Drop the fields that decide neither a row's id nor whether it is skipped, as each is slow to plan."""
    date = date_field(table) if no_date(table, part) else None
    fields = {name: one for name, one in table.fields.items() if name == "person_id" or one is date}
    rules = tuple(rule for rule in table.rules if rule.fields == ("person_id",))
    return replace(table, parts=(part,), fields=fields, rules=rules, absent={}, text_ids=True)
