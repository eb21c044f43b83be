"""One person's dispensings, covered days and periods, rebuilt from a results folder."""

from collections.abc import Iterator
from pathlib import Path

from casecrossover.designs.claims import tracks
from casecrossover.designs.claims.counting import covered_days
from casecrossover.designs.claims.fills import Scanned
from casecrossover.runtime.engine import Session, bind, parquet, stage
from casecrossover.study.model import Study

Span = tuple[str, str, int, int]  # kind, name, first day, last day


def spans(session: Session, study: Study, person_level: Path, person_id: str) -> Iterator[Span]:
    """The same SQL as the run, on the rows that the run kept."""
    own = f"person_id::varchar = {bind(person_id)}"
    sources, occurring = [], dict[str, list[str]]()
    for name in dict.fromkeys(entry.source for entry in tracks.entries(study).values()):
        files = sorted((person_level / name).glob("*.parquet"))
        session.rows(f"create table {name} as from {parquet(*files)} where {own}")
        dispensed = session.rows(
            f"select coalesce(code, ''), date from {name} where fault is null order by all"
        )
        yield from ((name.removesuffix("s"), code, day, day) for code, day in dispensed)
        occurring[name] = sorted({code for code, _ in dispensed})
        sources.append(
            Scanned(name, files, list(session.columns(name)), [], 0, has_reversals=True).source(name)
        )

    if any(occurring.values()):
        plan = tracks.plan(study, occurring)
        variables = plan.exposures + plan.covariates
        episodes: list[Span] = []
        for number, first, last, days_free in session.rows(
            f"select track, first_day, last_day, days_free from ({covered_days(plan, sources)}) order by all"
        ):
            track = plan.tracks[number]
            variable = variables[track.variable]
            if days_free is not None and days_free <= 0:
                first = episodes.pop()[2]
            episodes.append(
                ("episode", variable.terms[track.level] if track.level else variable.name, first, last)
            )
        yield from episodes

    cases = stage("index_days", cases=parquet(person_level / "cases.parquet"), condition=own)
    for outcome, name, day in session.rows(cases):
        scheme = study.schemes[name]
        for end in scheme.period_ends:
            kind, last = "control period" if end else "case period", day - scheme.lag_days - end
            yield kind, f"{outcome}, {name}", last - scheme.period_days + 1, last
