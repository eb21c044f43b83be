"""For each assumption of the report, the keys of a variant of the study that would test it."""

from collections.abc import Mapping
from itertools import islice

from casecrossover.designs.claims import placements
from casecrossover.designs.claims.keys import Exposure, Scheme
from casecrossover.designs.claims.study import ClaimsStudy
from casecrossover.designs.shared.methods_text import VariantKeys
from casecrossover.designs.shared.probe_sample import EARLY_DAYS, RECENT_DAYS
from casecrossover.study.estimation import wants_flipped
from casecrossover.study.model import members_of
from casecrossover.study.primary import primary_method
from casecrossover.study.variants import dotted

_MOST_ENTRIES = 3  # of one table, that a variant changes
_RUN_IN_DAYS = 90


def testing(study: ClaimsStudy) -> dict[str, VariantKeys]:
    """Give the variants by name. One that would change nothing in this study is left out."""
    controls = study.analysis.trend_controls
    exposures = [(name, one) for name, one in study.exposures.items() if not one.negative_control]
    has_supply = [(name, one) for name, one in exposures if one.measure != "rows"]
    run_in_days = (study.inclusion.run_in_days or 0) + _RUN_IN_DAYS

    def corrected(control: str) -> VariantKeys:
        """Make this the only correction, as another could be quoted in its place."""
        is_named = "trend_control" in primary_method(study)
        keys: dict[str, VariantKeys] = {"analysis": {"trend_controls": [control]}}
        return (
            {}
            if control in controls
            else keys | ({"primary": {"trend_control": control}} if is_named else {})
        )

    def occurring(before: str, after: str) -> VariantKeys:
        changed = {
            name: {"occurrence": after} for name, one in study.outcomes.items() if one.occurrence == before
        }
        return _of_each("outcomes", changed)

    lagged = {name: {"lag_days": one.lag_days + EARLY_DAYS} for name, one in study.schemes.items()}
    variants = {
        "trend": corrected("weighted_future_cases"),
        "survival": corrected("time_controls"),
        "lag": _of_each("schemes", lagged),
        "run_in": {"inclusion": {"run_in_days": run_in_days}} if study.has_observation else {},
        "weekday": _in_whole_weeks(study),
        "first_events": occurring("all", "first"),
        "all_events": occurring("first", "all"),
        "carry_over": _of_each(
            "exposures",
            {name: _split(study, name, one, "recent_days", RECENT_DAYS) for name, one in has_supply},
        ),
        "supply": _of_each(
            "exposures",
            {name: _split(study, name, one, "new_use_days", EARLY_DAYS) for name, one in has_supply},
        ),
    }
    return {name: keys for name, keys in variants.items() if keys}


def _of_each(table: str, entries: Mapping[str, VariantKeys]) -> VariantKeys:
    return {table: dict(islice(entries.items(), _MOST_ENTRIES))} if entries else {}


def _split(study: ClaimsStudy, name: str, exposure: Exposure, key: str, days: int) -> VariantKeys:
    """Give an exposure two levels by `key` or, where it cannot have levels, a longer grace period."""
    is_member = any(name in members_of(study, other) for other in (*study.contrasts, *study.interactions))
    can_have_levels = exposure.is_binary and not is_member and not wants_flipped(study)
    named = primary_method(study).get("estimator")
    quotable = [named] if named else study.analysis.estimators or ["inverse_rate"]
    if can_have_levels and "inverse_rate" in quotable:
        return {key: days}
    return {"grace_days": exposure.grace_days + days}


def _in_whole_weeks(study: ClaimsStudy) -> VariantKeys:
    def is_affected(scheme: Scheme) -> bool:
        return placements.has_weekday(study, scheme) and not placements.is_in_whole_weeks(scheme)

    affected = [(name, one) for name, one in study.schemes.items() if is_affected(one)][:_MOST_ENTRIES]
    replaced = ("control_periods", "gap_days", "random_offset", "min_control_periods")
    weeks, removed = {}, []
    for name, scheme in affected:
        weeks[name] = {"offsets": (offsets := placements.whole_weeks(scheme))}
        takes_all = ["draw"] if scheme.draw and scheme.draw >= len(offsets) else []
        removed += [dotted(("schemes", name, key)) for key in scheme.given(*replaced, *takes_all)]
    return {**_of_each("schemes", weeks), **({"remove": removed} if removed else {})}
