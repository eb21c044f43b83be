"""One person's dispensings, covered days and periods, rebuilt from a results folder."""

from collections.abc import Iterator
from pathlib import Path

from casecrossover.designs.claims.dataset import OF_TRACKS, kept_file, stored_rows
from casecrossover.designs.claims.definitions import add_variables, variable_lists
from casecrossover.designs.claims.episodes import add_episodes, add_tracks
from casecrossover.designs.claims.scan import KEPT_ROWS, whole_rows
from casecrossover.designs.claims.study import ClaimsStudy
from casecrossover.designs.shared.protocol import Span
from casecrossover.engine.folders import working_folder
from casecrossover.engine.plan import Plan
from casecrossover.engine.resources import Resources
from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind, parquet
from casecrossover.inputs.code_lists import add_lists, add_matching


def spans(study: ClaimsStudy, person_level: Path, person_id: str) -> list[Span]:
    """Run the same SQL as the run did, on the rows that it kept of one person."""
    with working_folder(None) as work, Session(work, Resources()) as session:
        session.functions("claims/functions")
        plan, of_person = Plan(session), f"person_id::varchar = {bind(person_id)} and fault is null"
        if (person_level / KEPT_ROWS).is_dir():
            plan.add_table("kept_rows", f"from {stored_rows(person_level)} where {of_person}")
            for name in OF_TRACKS:
                plan.add_table(name, f"from {parquet(kept_file(person_level, name))}")
        else:
            _add_from_format_1(plan, study, person_level, of_person)
        add_episodes(plan, study, "kept_rows")
        found = plan.step(
            ["kept_rows", "pieces", "tracks"], lambda: [*_rows(session, study), *_episodes(session, study)]
        )
        plan.run()
        return [*found.value, *_periods(session, study, person_level, person_id)]


def _rows(session: Session, study: ClaimsStudy) -> Iterator[Span]:
    for source, code, day in session.rows(
        "select source, trim(replace(code, chr(31), ' ')), date from kept_rows order by all"
    ):
        is_event = source == "events" or (source in study.data and study.data[source].contract == "events")
        yield "event" if is_event else "dispensing", code, day, day


def _periods(session: Session, study: ClaimsStudy, person_level: Path, person_id: str) -> Iterator[Span]:
    cases = parquet(person_level / "cases.parquet")
    for outcome, name, day in session.query("claims/episodes/index_days", cases=cases, person_id=person_id):
        scheme = study.schemes[name]
        ends = scheme.period_ends
        if scheme.random_offset:
            least, most = scheme.random_offset
            luck = f"luck({bind(person_id)}, {day}, {study.analysis.seed}, {most - least + 1})"
            ends = [0, least + session.value(f"select {luck}")]
        if scheme.draw:
            luck = f"draw_order({bind(person_id)}, {day}, {study.analysis.seed}, back)"
            drawn = f"from (select unnest({bind(ends[1:])}) as back) order by {luck} limit {scheme.draw}"
            ends = [0, *sorted(back for (back,) in session.rows(drawn))]
        for end in ends:
            kind, last = "control period" if end else "case period", day - scheme.lag_days - end
            yield kind, f"{outcome}, {name}", last - scheme.period_days + 1, last


def _episodes(session: Session, study: ClaimsStudy) -> list[Span]:
    entries = list(study.definitions.items())
    episodes: list[Span] = []
    for definition, member, drug, level, first, last, days_free in session.rows(
        "select definition, member, drug, level, first_day, last_day, days_free "
        "from pieces join tracks using (track) where last_day is not null order by track, first_day"
    ):
        place, entry = entries[definition]
        name = "_".join(filter(None, [place.split(".", 1)[1], member, drug]))
        if days_free is not None and days_free <= 0:
            first = episodes.pop()[2]
        episodes.append(("episode", f"{name}:{entry.level_names[level]}" if level else name, first, last))
    return episodes


def _add_from_format_1(plan: Plan, study: ClaimsStudy, person_level: Path, of_person: str) -> None:
    """Declare the stages from a folder of format 1, which has no tracks and only its inputs' columns."""
    lists = list(variable_lists(study))
    sources = list(dict.fromkeys(source for codes in lists for source in codes.sources))
    stored = [
        f"select {bind(name)} as source, * replace (coalesce(code, '') as code) "
        f"from {parquet(*sorted((person_level / name).glob('*.parquet')))} where {of_person}"
        for name in sources
    ]
    rows = f"({' union all by name '.join(stored)})"
    plan.add_table("kept_rows", f"from {whole_rows(rows)}")
    plan.add_table(
        "sources",
        f"select unnest({bind(sources)}) as source, false as is_exact, null::varchar as separator, "
        "0 as reversal_days, false as has_units, false as ends_may_be_imputed",
    )
    plan.add_table("kept_codes", "select distinct source, code from kept_rows")
    plan.add_table("spellings", "select source, code as spelling from kept_codes")
    add_lists(plan, lists)
    add_matching(plan)
    add_variables(plan, study)
    add_tracks(plan)
