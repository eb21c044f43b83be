"""The SQL against the day-by-day reference, on random claims."""

from collections import Counter
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import casecrossover as cxo
import reference
from casecrossover import runner
from support import claims_study

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
SCHEMAS = {
    "dispensings": "person_id date code days_supply end_date quantity packages dose",
    "events": "person_id date code",
    "observation": "person_id start_date end_date",
}
code_lists = st.sampled_from([["A1"], ["a.*"], ["A2", "B1"], ["*"]])
rules = st.sampled_from(["last_day", "half", "any"])


def options(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


def variables(**extra):
    supply = {
        "grace_days": st.integers(0, 6),
        "stockpile": st.booleans(),
        "units_per_day": st.sampled_from([0.5, 2, 3]),
    }
    return options(
        {"default_supply_days": st.integers(1, 9), **extra}, supply_days=st.integers(1, 12), **supply
    )


binary = variables() | variables(codes=code_lists)
with_levels = (
    variables(codes=code_lists, new_use_days=st.integers(1, 8))
    | variables(levels=st.just({"low": ["A1"], "high": ["A2", "B*"]}))
    | variables(dose_breaks=st.just([2, 3]))
)
diagnoses = options({"source": st.just("events"), "supply_days": st.integers(1, 9), "codes": code_lists})
outcomes = options(
    codes=code_lists,
    source=st.sampled_from(["events", "dispensings"]),
    washout_days=st.integers(0, 12),
    occurrence=st.sampled_from(["first", "all"]),
)
shared = {
    "period_days": st.integers(1, 7),
    "lag_days": st.integers(0, 4),
    "case_rule": rules,
    "control_rule": rules,
}
schemes = options({"control_periods": st.integers(1, 8), **shared}, gap_days=st.integers(0, 6)) | options(
    {"offsets": st.lists(st.integers(1, 30), min_size=1, max_size=4, unique=True), **shared}
)
inclusion = st.just({}) | options(
    new_user_days=st.integers(1, 8),
    exclude_start_on_index=st.booleans(),
    start_date=st.integers(0, 20),
    end_date=st.integers(50, 70),
)


def named(prefix, entries, fewest=1):
    return st.lists(entries, min_size=fewest, max_size=2).map(
        lambda found: {f"{prefix}{i}": e for i, e in enumerate(found)}
    )


@st.composite
def claims(draw):
    """Crowded into few days, so that ties, duplicates and nested supplies are common."""
    random = draw(st.randoms(use_true_random=True))
    data = {name: [] for name in SCHEMAS}
    for person in range(12):
        for _ in range(random.randint(0, 9)):
            day = random.randrange(-30, 70, random.choice([1, 10]))
            fill = {
                "person_id": person,
                "date": day,
                "code": random.choice(["A1", "a.1 ", "A2", "B1"]),
                "dose": random.randint(1, 3),
            }
            fill["days_supply"] = random.choice([None, 0, 1, 2, 5, 10, 40])
            fill["end_date"] = random.choice([None, None, None, day + random.randint(0, 15)])
            fill["quantity"], fill["packages"] = random.choice([None, 0, 3, 7]), random.choice([None, 1, 2])
            data["dispensings"] += [fill] * random.choice([1, 1, 1, 2])
            if (
                random.random() < 0.15
                and fill[name := random.choice(["days_supply", "quantity", "packages"])]
            ):
                data["dispensings"].append(fill | {name: -fill[name]})
        for _ in range(random.randint(0, 4)):
            event = {
                "person_id": person,
                "date": random.randint(10, 70),
                "code": random.choice(["A1", "A2", "B1"]),
            }
            data["events"] += [event] * random.choice([1, 2])
        for start in [-60, *random.sample(range(-30, 60, 10), 4)]:
            data["observation"].append(
                {"person_id": person, "start_date": start, "end_date": start + random.choice([8, 9, 29, 99])}
            )
    for rows in data.values():
        random.shuffle(rows)
    if draw(st.booleans()):
        del data["observation"]
    return data


def as_frames(data):
    def schema(name):
        return {column: pl.String if column == "code" else pl.Int64 for column in SCHEMAS[name].split()}

    return {name: pl.DataFrame(rows, schema(name)) for name, rows in data.items()}


def run_or_confirm_empty(study, data, expected):
    if expected:
        return cxo.run(study, data=as_frames(data))
    with pytest.raises(cxo.DataError, match="No case is left"):
        cxo.run(study, data=as_frames(data))


@settings(SEEDED, max_examples=100)
@given(claims(), named("x", binary), named("y", outcomes), named("s", schemes), inclusion)
def test_summaries_and_cases(data, exposures, outcomes, schemes, inclusion):
    study = claims_study(data, exposures=exposures, outcomes=outcomes, schemes=schemes, inclusion=inclusion)
    expected = {key: x for key, x, _ in reference.windows(study, data)}
    if not (results := run_or_confirm_empty(study, data, expected)):
        return

    summaries = [
        (*key, True, bool(x[0]), m1, len(x) - m1, x[0] * (len(x) - m1), (1 - x[0]) * m1, m1 < len(x), "case")
        for key, x in expected.items()
        if (m1 := sum(x))
    ]
    assert sorted(results.summaries.collect().rows()) == sorted(summaries)
    assert sorted(results.cases.collect().rows()) == sorted({key[1:] for key in expected})
    for *key, n_cases in results.estimates.select("exposure", "outcome", "scheme", "n_cases").unique().rows():
        assert n_cases == sum(list(own[:3]) == key for own in expected)
    for (*key, before), (exposed, _) in (
        results.sql("from prevalence")
        .drop("role")
        .rows_by_key(["exposure", "outcome", "scheme", "before"], unique=True)
        .items()
    ):
        ends = [days[-1] for days in reference.periods(schemes[key[2]], 0)]
        period = ends.index(ends[0] - before)
        assert exposed == sum(x[period] for own, x in expected.items() if list(own[:3]) == key)


@settings(SEEDED, max_examples=50)
@given(
    claims(),
    named("x", binary | with_levels),
    named("z", binary | with_levels | diagnoses, 0),
    outcomes,
    schemes,
    inclusion,
)
def test_joint_counts_of_exposure_levels_and_covariates(
    data, exposures, covariates, outcome, scheme, inclusion
):
    study = claims_study(
        data,
        exposures=exposures,
        covariates=covariates,
        outcomes={"y": outcome},
        schemes={"s": scheme},
        inclusion=inclusion,
    )
    expected = Counter(
        (key[0], states[0], frozenset(Counter(states).items()))
        for key, x, zs in reference.windows(study, data)
        for states in [list(zip(x, *zs, strict=True))]
    )
    seen, analyse = [], runner.analyse

    def spy(study, analyses, *rest):
        seen.extend(analyses)
        return analyse(study, seen, *rest)

    with patch.object(runner, "analyse", spy):
        run_or_confirm_empty(study, data, expected)

    found = Counter()
    for analysis in seen:
        patterns = analysis.samples["none"]
        owners = [term.split(":")[0] for term in patterns.terms]

        def level(state, name, owners=owners):
            return sum(
                i * on
                for i, on in enumerate((v for v, own in zip(state, owners, strict=True) if own == name), 1)
            )

        states = [tuple(level(state, name) for name in dict.fromkeys(owners)) for state in patterns.states]
        for periods, own, count in zip(patterns.periods, patterns.case_state, patterns.count, strict=True):
            cells = frozenset((state, n) for state, n in zip(states, periods, strict=True) if n)
            found[analysis.key.exposure, states[own], cells] += count
    assert found == expected
