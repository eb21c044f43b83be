"""Tracks: the sets of dispensings whose covered days are counted together.

A binary variable is one track. A variable with levels has a track per level, each inside the one
before, so that a period's level is the number of tracks on which it is exposed.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from casecrossover.errors import DataError, StudyError
from casecrossover.ingest.codes import BLANK_CODES, CodeList
from casecrossover.ingest.contracts import Rule
from casecrossover.ingest.table import Table
from casecrossover.reduction.subgroups import band_names
from casecrossover.reduction.variables import Variable
from casecrossover.runtime.engine import bind, inline_table, macro
from casecrossover.study.model import Study, too_many_analyses
from casecrossover.study.sections import Covariate


@dataclass(frozen=True)
class Track:
    entry: Covariate
    codes: Sequence[str]  # that occur in the scanned rows; "" for a row with none
    variable: int  # among the exposures, then the covariates
    level: int = 0
    min_dose: float | None = None
    new_use_days: int | None = None
    queue: Sequence[str] | None = None  # of a stockpiled level: all levels' codes, which wait for each other


@dataclass(frozen=True)
class Plan:
    exposures: list[Variable]
    covariates: list[Variable]
    tracks: list[Track]

    @property
    def has_states(self) -> bool:
        return bool(self.covariates) or any(exposure.levels for exposure in self.exposures)

    @property
    def rows_per_fill(self) -> int:
        """Roughly how many rows of work one scanned row makes."""
        pairs, codes = (
            sum(len(t.queue or t.codes) for t in self.tracks),
            len({c for t in self.tracks for c in t.codes}),
        )
        return -(-pairs // max(codes, 1)) * (3 * len(self.exposures) if self.covariates else 1)

    @property
    def digits(self) -> list[tuple[int, int]]:
        """The weight and the base of each variable's digit in a state, the exposure's first."""
        bases = [1 + max(len(e.terms) for e in self.exposures), *(1 + len(c.terms) for c in self.covariates)]
        weights = [1]
        for base in bases:
            weights.append(weights[-1] * base)
        if weights[-1] >= 2**62:
            raise StudyError("[covariates]: together they have too many levels to count. Use fewer.")
        return list(zip(weights, bases, strict=False))

    def supply_table(self, source: str) -> str:
        keys = {
            "supply_days": "integer",
            "default_supply_days": "integer",
            "units_per_day": "double",
            "grace_days": "integer",
            "stockpile": "boolean",
        }
        rows = [
            (
                i,
                code,
                code in own,
                track.min_dose,
                track.queue is not None,
                *(getattr(track.entry, k) for k in keys),
            )
            for i, track in enumerate(self.tracks)
            if track.entry.source == source
            for own in [set(track.codes)]
            for code in track.queue or track.codes
        ]
        columns = {"code": "varchar", "is_own": "boolean", "min_dose": "double", "shares_queue": "boolean"}
        return inline_table({"track": "integer", **columns, **keys}, rows)

    def new_use_table(self) -> str | None:
        rows = [(i, track.new_use_days) for i, track in enumerate(self.tracks) if track.new_use_days]
        return inline_table({"track": "integer", "new_use_days": "integer"}, rows) if rows else None

    def base_table(self) -> str:
        """The track of each exposure that holds any use of it."""
        rows = [
            (i, t.variable)
            for i, t in enumerate(self.tracks)
            if t.variable < len(self.exposures) and not t.level
        ]
        return inline_table({"track": "integer", "exposure": "integer"}, rows)

    def weight_table(self) -> str:
        """What each track adds to the state, in the analysis of each exposure."""
        count, digits = len(self.exposures), self.digits
        rows = [
            (i, exposure, digits[max(track.variable - count + 1, 0)][0])
            for i, track in enumerate(self.tracks)
            for exposure in ([track.variable] if track.variable < count else range(count))
        ]
        return inline_table({"track": "integer", "exposure": "integer", "weight": "bigint"}, rows)


def entries(study: Study) -> dict[str, Covariate]:
    """Exposures and covariates, by their place in the study file."""
    exposures = {f"exposures.{name}": entry for name, entry in study.exposures.items()}
    return {**exposures, **{f"covariates.{name}": entry for name, entry in study.covariates.items()}}


def codes_of(entry: Covariate, from_level: int = 0) -> list[str] | None:
    if entry.levels:
        return [code for codes in list(entry.levels.values())[from_level:] for code in codes]
    return entry.codes


def code_lists(study: Study) -> Iterator[tuple[str, str, list[str] | None]]:
    """The place, table and codes of everything that selects rows."""
    for place, entry in entries(study).items():
        yield place, entry.source, codes_of(entry)
    for name, outcome in study.outcomes.items():
        yield f"outcomes.{name}", outcome.source, outcome.codes
    if study.controls.nested_codes:
        yield "controls", study.controls.nested_source, study.controls.nested_codes


def level_names(entry: Covariate) -> tuple[str, ...]:
    """From the lowest. Where two are exposed at once, the later one counts."""
    if entry.dose_breaks:
        return tuple(f"dose {name}" for name in band_names(entry.dose_breaks))
    return ("established", "new") if entry.new_use_days else tuple(entry.levels or ())


def plan(study: Study, occurring: Mapping[str, Sequence[str]]) -> Plan:
    """`occurring` gives each table's scanned codes, which a screen expands to."""
    exposures = list(_expanded(study, occurring))
    covariates = [
        (Variable(name, level_names(e)), e, occurring[e.source]) for name, e in study.covariates.items()
    ]
    names = [variable.name for variable, _, _ in exposures + covariates]
    if not exposures:
        raise DataError(
            "No case has a dispensing with a screened code in the periods. Check the codes and the ids."
        )
    if len(set(names)) < len(names):
        raise StudyError(
            "[exposures]: a screen gives an exposure the name of another entry. Rename one of them."
        )
    if problem := too_many_analyses(len(exposures) * len(study.outcomes) * len(study.schemes)):
        raise StudyError(f"{problem}, or screen by a shorter each_prefix.")
    tracks = []
    for number, (variable, entry, codes) in enumerate(exposures + covariates):
        wanted = [CodeList.of(codes_of(entry, level)) for level in range(len(variable.terms))]
        any_level, *higher = ([code for code in codes if code in own] for own in wanted)
        tracks.append(Track(entry, any_level, number))
        queue = any_level if entry.stockpile and not entry.new_use_days else None
        for level, own in enumerate(higher, 1):
            min_dose = entry.dose_breaks[level - 1] if entry.dose_breaks else None
            tracks.append(Track(entry, own, number, level, min_dose, entry.new_use_days, queue))
    return Plan(
        [variable for variable, _, _ in exposures], [variable for variable, _, _ in covariates], tracks
    )


def with_supply_rules(study: Study, table: Table) -> Table:
    """The rules that hold for the study's own drugs only."""
    if table.name != "dispensings":
        return table
    shown = next((name for name in ("days_supply", "end_date", "quantity") if name in table.fields), "date")
    for place, entry in entries(study).items():
        own = CodeList.of(codes_of(entry)).condition(table) if entry.source == table.name else None
        if own and not (entry.supply_days or entry.default_supply_days):
            lacking = f"{macro('stated_supply', list(table.fields), bind(entry.units_per_day))} is null"
            remedy = f"Correct them, set default_supply_days or supply_days under [{place}]"
            table = table.with_rules(
                Rule("a missing or zero supply", remedy, (shown,), f"{lacking} and {own}")
            )
        if own and entry.dose_breaks:
            table = table.with_rules(
                Rule(f"no dose, which [{place}] needs", "Correct them", ("dose",), f"dose is null and {own}")
            )
    return table


def _expanded(
    study: Study, occurring: Mapping[str, Sequence[str]]
) -> Iterator[tuple[Variable, Covariate, Sequence[str]]]:
    for name, entry in study.exposures.items():
        if not entry.is_screen:
            yield Variable(name, level_names(entry), entry.negative_control), entry, occurring[entry.source]
            continue
        wanted, classes = CodeList.of(entry.codes), dict[str, list[str]]()
        for code in occurring[entry.source]:
            if code in wanted and code not in BLANK_CODES:
                classes.setdefault(code[: entry.each_prefix], []).append(code)
        for prefix, codes in sorted(classes.items()):
            yield (
                Variable(
                    f"{name}_{prefix}", level_names(entry), entry.negative_control, entry.min_informative
                ),
                entry,
                codes,
            )
