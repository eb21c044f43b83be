"""The claims design, one person and one day at a time. It shares no code with the package."""

import math
from collections import Counter
from functools import partial


def normal(code):
    return code.strip().replace(".", "").upper()


def matches(code, codes):
    if codes is None:
        return True
    wanted = map(normal, codes)
    return any(normal(code).startswith(c[:-1]) if c.endswith("*") else normal(code) == c for c in wanted)


def unreversed(fills):
    def size(fill):
        amounts = (fill.get(name) for name in ("days_supply", "quantity", "packages"))
        return (
            fill["person_id"],
            fill["date"],
            normal(fill["code"]),
            fill.get("end_date"),
            *(a and abs(a) for a in amounts),
        )

    def is_reversal(fill):
        return any((fill.get(name) or 0) < 0 for name in ("days_supply", "quantity", "packages"))

    to_cancel = Counter(size(fill) for fill in fills if is_reversal(fill))
    for fill in fills:
        if not is_reversal(fill):
            to_cancel[size(fill)] -= 1
            if to_cancel[size(fill)] < 0:
                yield fill


def supply(fill, exposure):
    if "supply_days" in exposure:
        return exposure["supply_days"]
    days = None
    if fill.get("end_date") is not None:
        days = fill["end_date"] - fill["date"] + 1
    elif fill.get("days_supply") is not None:
        days = fill["days_supply"]
    elif fill.get("quantity") is not None:
        packages = 1 if fill.get("packages") is None else fill["packages"]
        days = math.ceil(packages * fill["quantity"] / exposure.get("units_per_day", 1))
    return days or exposure["default_supply_days"]


def covered_days(fills, exposure, index_day):
    """With stockpiling, a day is supplied if there is a tablet in the cupboard."""
    fills = [f for f in fills if f["date"] <= index_day and matches(f["code"], exposure.get("codes"))]
    supplied, cupboard = set(), 0
    for day in range(min((fill["date"] for fill in fills), default=index_day), index_day + 1):
        today = [supply(fill, exposure) for fill in fills if fill["date"] == day]
        cupboard = cupboard + sum(today) if exposure.get("stockpile") else max([cupboard, *today])
        if cupboard:
            supplied.add(day)
            cupboard -= 1
    return {day + extra for day in supplied for extra in range(exposure.get("grace_days", 0) + 1)}


def periods(scheme, index_day):
    """The days of each period, the case period first."""
    length, anchor = scheme.get("period_days", 1), index_day - scheme.get("lag_days", 0)
    back = scheme.get("offsets") or [
        scheme.get("gap_days", 0) + m * length for m in range(1, scheme["control_periods"] + 1)
    ]
    return [range(anchor - days - length + 1, anchor - days + 1) for days in [0, *sorted(back)]]


def exposed_periods(covered, scheme, index_day):
    def is_exposed(days, rule):
        count = len(covered.intersection(days))
        return {"last_day": days[-1] in covered, "half": 2 * count >= len(days), "any": count > 0}[rule]

    return [
        is_exposed(days, scheme.get("control_rule" if i else "case_rule", "last_day"))
        for i, days in enumerate(periods(scheme, index_day))
    ]


def level_of(fill, exposure):
    """From 1, or 0 if the fill is not of this exposure."""
    if "levels" in exposure:
        groups = enumerate(exposure["levels"].values(), 1)
        return max((level for level, codes in groups if matches(fill["code"], codes)), default=0)
    if not matches(fill["code"], exposure.get("codes")):
        return 0
    return 1 + sum(fill["dose"] >= dose for dose in exposure.get("dose_breaks", []))


def days_at_level(fills, exposure, level, index_day):
    """The days covered at `level` or above. Stockpiled tablets are taken oldest first, then strongest."""
    if not exposure.get("stockpile"):
        own = [fill for fill in fills if level_of(fill, exposure) >= level]
        return covered_days(own, exposure, index_day)
    fills = [fill for fill in fills if level_of(fill, exposure)]
    supplied, cupboard = set(), []
    for day in range(min((fill["date"] for fill in fills), default=index_day), index_day + 1):
        today = [level_of(f, exposure) for f in fills if f["date"] == day for _ in range(supply(f, exposure))]
        cupboard += sorted(today, reverse=True)
        if cupboard and cupboard.pop(0) >= level:
            supplied.add(day)
    return {day + extra for day in supplied for extra in range(exposure.get("grace_days", 0) + 1)}


def levels(fills, exposure, scheme, index_day):
    """Each period's level: 0 if unexposed, otherwise the highest whose days expose it."""
    count = len(exposure["levels"]) if "levels" in exposure else 1 + len(exposure.get("dose_breaks", []))
    sets = [days_at_level(fills, exposure, level, index_day) for level in range(1, count + 1)]
    if first := exposure.get("new_use_days"):
        sets.append({day for day in sets[0] if not sets[0].issuperset(range(day - first, day))})
    return [
        sum(flags) for flags in zip(*(exposed_periods(days, scheme, index_day) for days in sets), strict=True)
    ]


def all_observed(spells, first, last):
    return spells is None or all(
        any(spell["start_date"] <= day <= spell["end_date"] for spell in spells)
        for day in range(first, last + 1)
    )


def index_days(event_days, outcome, scheme, is_observed):
    washout = outcome.get("washout_days", 0)
    kept = [
        day
        for day in sorted(set(event_days))
        if not any(day - washout <= other < day for other in event_days)
        and is_observed(day - washout, day - 1)
    ]
    kept = kept if outcome.get("occurrence") == "all" else kept[:1]
    return [day for day in kept if is_observed(min(days[0] for days in periods(scheme, day)), day)]


def meets_exposure_rules(covered, rules, index_day, is_observed):
    starts = [day for day in covered if day - 1 not in covered and day <= index_day]
    free = rules.get("new_user_days")
    if free and not any(
        covered.isdisjoint(range(s - free, s)) and is_observed(s - free, s - 1) for s in starts
    ):
        return False
    return not (rules.get("exclude_start_on_index") and index_day in starts)


def windows(study, data):
    """For each included case and analysis: its key, and its levels of the exposure and of each covariate."""
    rules = study.get("inclusion", {})
    for person in {row["person_id"] for name in ("dispensings", "events") for row in data[name]}:
        own = {name: [row for row in rows if row["person_id"] == person] for name, rows in data.items()}
        own["dispensings"] = list(unreversed(own["dispensings"]))

        is_observed = partial(all_observed, own.get("observation"))
        for outcome_name, outcome in study["outcomes"].items():
            events = [
                r["date"]
                for r in own[outcome.get("source", "events")]
                if matches(r["code"], outcome.get("codes"))
            ]
            for scheme_name, scheme in study["schemes"].items():
                for day in index_days(events, outcome, scheme, is_observed):
                    if not rules.get("start_date", day) <= day <= rules.get("end_date", day):
                        continue
                    covariates = [
                        levels(own[c.get("source", "dispensings")], c, scheme, day)
                        for c in study.get("covariates", {}).values()
                    ]
                    for name, exposure in study["exposures"].items():
                        codes = (
                            [c for group in exposure["levels"].values() for c in group]
                            if "levels" in exposure
                            else exposure.get("codes")
                        )
                        covered = covered_days(own["dispensings"], exposure | {"codes": codes}, day)
                        if meets_exposure_rules(covered, rules, day, is_observed):
                            key = (name, outcome_name, scheme_name, person, day)
                            yield key, levels(own["dispensings"], exposure, scheme, day), covariates
