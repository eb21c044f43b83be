"""The claims design in a report."""

from collections.abc import Iterator

from casecrossover.designs.claims.definitions import level_names
from casecrossover.designs.wording import NO_PERSISTENCE, NO_TREND, Comparison, Diagram, Period
from casecrossover.errors import counted, listing
from casecrossover.study.model import Study
from casecrossover.study.sections import Covariate, Outcome, Scheme

TIME_UNIT = "Days"
TREND = NO_TREND
DEPENDENCE = NO_PERSISTENCE

_DESCRIBED = 5  # of the outcomes, of the exposures and of the schemes
_DRAWN_APART = 100  # periods
_RULES = {"last_day": "its last day was", "half": "at least half its days were", "any": "any of its days was"}


def methods(study: Study) -> Iterator[str]:
    for name, outcome in list(study.outcomes.items())[:_DESCRIBED]:
        yield _events(name, outcome)
    for name, variable in [*list(study.exposures.items())[:_DESCRIBED], *list(study.covariates.items())[:10]]:
        yield _supply(name, variable)
    for name, scheme in list(study.schemes.items())[:_DESCRIBED]:
        yield _periods(name, scheme)
    if max(len(study.outcomes), len(study.exposures), len(study.schemes)) > _DESCRIBED:
        yield "The study file defines the others."
    if "observation" in study.data:
        yield "Cases had to be observed from the earliest period to the event."
    if rules := study.inclusion.model_dump(exclude_defaults=True):
        yield f"Further inclusion rules were {listing(f'{key} = {value}' for key, value in rules.items())}."


def choice_of_controls(study: Study) -> str:
    controls = study.controls
    matching = ["date", *(controls.match or [])]
    if controls.age_caliper_years is not None:
        matching.append(f"age within {controls.age_caliper_years:g} years")
    return f"up to {controls.per_case} for each case, matched on {listing(matching)}"


def diagram(study: Study) -> Diagram:
    comparisons = []
    for name, scheme in study.schemes.items():
        starts = [scheme.lag_days + end for end in scheme.period_ends]
        case, *controls = (Period(start, start + scheme.period_days) for start in starts)
        if len(starts) > _DRAWN_APART and not scheme.offsets:
            controls = [Period(controls[0].start, controls[-1].end)]
        comparisons.append(Comparison(name, case, controls))
    return Diagram("Days before the end of the index date", comparisons)


def _codes(codes: list[str] | None) -> str:
    return f"codes {listing(codes)}" if codes else "any code"


def _events(name: str, outcome: Outcome) -> str:
    which = "Each person's first" if outcome.occurrence == "first" else "Every"
    washout = f", with no other in the {outcome.washout_days} days before," if outcome.washout_days else ""
    return (
        f"{which} record of {name} in the {outcome.source} ({_codes(outcome.codes)}){washout} was an event."
    )


def _supply(name: str, variable: Covariate) -> str:
    clauses = [counted(variable.supply_days, "day") if variable.supply_days else "its supply"]
    if variable.stockpile:
        clauses.append("with early refills stockpiled")
    if variable.grace_days:
        clauses.append(f"plus {counted(variable.grace_days, 'day')} of grace")
    if levels := level_names(variable):
        clauses.append(f"in the levels {listing(levels)}")
    return f"Each record of {name} ({_codes(variable.codes)}) covered {', '.join(clauses)}."


def _periods(name: str, scheme: Scheme) -> str:
    end = "on the day of the event"
    if scheme.lag_days:
        end = f"{counted(scheme.lag_days, 'day')} before the event"
    where = "before it"
    if scheme.offsets:
        where = f"ending {listing(scheme.offsets)} days earlier"
    elif scheme.gap_days:
        where = f"before it, after a gap of {counted(scheme.gap_days, 'day')}"
    rule = f"a period was exposed if {_RULES[scheme.case_rule]} covered"
    if scheme.control_rule != scheme.case_rule:
        rule = (
            f"the case period was exposed if {_RULES[scheme.case_rule]} covered, and a control period if "
            f"{_RULES[scheme.control_rule]}"
        )
    return (
        f'In scheme "{name}", a case period of {counted(scheme.period_days, "day")} ending {end} was '
        f"compared with {counted(scheme.periods - 1, 'control period')} {where}; {rule}."
    )
