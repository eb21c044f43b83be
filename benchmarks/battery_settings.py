"""The settings of the battery: how each cohort comes about, the study that is run on it, and the truth."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cohorts import DAYS, YEAR, Supplies

SCHEMES = {
    "monthly": {"offsets": [30, 60, 90, 120, 150, 180]},
    "one": {"offsets": [90]},
    "daily": {"control_periods": 83},
    "half_year": {"offsets": [180]},
    "year": {"offsets": [365]},
}
TRENDS = ("exposure_trend", "persistent_users")


@dataclass(frozen=True)
class Setting:
    name: str
    simulate: Callable  # fills a `Cohort`
    truth: dict  # by term
    causes: tuple = ()  # the caveats that name its bias
    schemes: tuple = ("monthly",)
    sections: dict = field(default_factory=dict)  # of the study, in place of the usual ones
    first_day: int = 240  # of the events that are cases
    people_per_case: float = 18
    has_others: bool = False  # the extract holds people who are not cases
    studies: int = 1  # times the usual number


def _exposures(*codes, controls=0):
    of_controls = {f"n{i}": {"codes": [f"n{i}"], "negative_control": True} for i in range(controls)}
    return {"exposures": {code: {"codes": [code]} for code in codes} | of_controls}


def _corrected(control):
    return {"analysis": {"trend_controls": ["none", control]}}


CONTRAST = _exposures("a", "b") | {"contrasts": {"a_b": {"exposure": "a", "comparator": "b"}}}
RECURRENT = {"outcomes": {"event": {"occurrence": "all"}}}


def steady(cohort, ratio=1, a_year=0.04, recurs=False, **use):
    cohort.drugs["a"] = drug = cohort.use(**use)
    cohort.fall_ill(lambda *when: ratio ** drug.covers(*when), ratio, a_year, recurs)


def long_courses(cohort, ratio):
    cohort.drugs["a"] = drug = cohort.use(0.4, fills=6)
    cohort.fall_ill(lambda *when: ratio ** drug.covers(*when), ratio, 0.03)


def recorded_illness(cohort, ratio):
    """An illness trebles the rate, and often leads to the drug."""
    cohort.drugs["ill"] = ill = cohort.use(0.6, fills=1, days=20)
    treated = ill[cohort.random.random(len(ill.day)) < 0.6]
    begun = treated.day + cohort.random.integers(0, 5, len(treated.day))
    cohort.drugs["a"] = drug = cohort.use(0.2) + cohort.courses(treated.person, begun, 2)
    cohort.fall_ill(lambda *when: ratio ** drug.covers(*when) * 3 ** ill.covers(*when), 3 * ratio)


def two_doses(cohort, ratio):
    cohort.drugs |= {"low": (low := cohort.use()), "high": (high := cohort.use())}
    cohort.fall_ill(
        lambda *when: np.where(high.covers(*when), ratio, ratio ** (low.covers(*when) / 2)), ratio
    )


def two_drugs(cohort, ratio):
    cohort.drugs |= {"a": (a := cohort.use()), "b": (b := cohort.use())}
    cohort.fall_ill(lambda *when: ratio ** a.covers(*when) * 1.5 ** b.covers(*when), 1.5 * ratio)


def stopped_or_fatal(cohort):
    """The event ends all use of the drug, and a third of the cases die of it."""
    steady(cohort, 3)
    event_day = np.full(cohort.size, DAYS - 1)
    event_day[cohort.person] = cohort.day
    drug = cohort.drugs["a"]
    cohort.drugs["a"] = drug[drug.day <= event_day[drug.person]]
    cohort.last_day = np.where(cohort.random.random(cohort.size) < 1 / 3, event_day, DAYS - 1)


def _growing(factor):
    return lambda person, day: factor ** ((day - DAYS) / YEAR)


def growth(cohort, ratio=1):
    cohort.drugs["a"] = drug = cohort.use(1.5, fills=3, chance=_growing(2.5))
    cohort.fall_ill(lambda *when: ratio ** drug.covers(*when), ratio)


def winter(cohort, of_events=0.4):
    def wave(depth):
        return lambda person, day: 1 + depth * np.cos(2 * np.pi * day / YEAR)

    cohort.drugs["a"] = cohort.use(1.5, 1, 10, lambda *when: wave(0.5)(*when) / 1.5)
    cohort.fall_ill(wave(of_events), 1 + of_events)


def never_stopped(cohort):
    person, day = cohort.happenings(1, since=-30)
    cohort.drugs["a"] = cohort.courses(person, day, np.where(cohort.random.random(len(day)) < 0.05, DAYS, 1))
    cohort.fall_ill()


def frail_take_it_up(cohort, growth=2):
    is_frail, rising = cohort.random.random(cohort.size) < 0.1, _growing(growth)
    cohort.drugs["a"] = cohort.use(
        np.where(is_frail, 3, 0.5),
        chance=lambda person, day: np.where(is_frail[person], rising(person, day), 1),
    )
    cohort.fall_ill(a_year=np.where(is_frail, 0.2, 0.02))


def growth_in_a_subgroup(cohort):
    cohort.is_studied = is_studied = cohort.random.random(cohort.size) < 0.4
    rising = _growing(4)
    cohort.drugs["a"] = cohort.use(
        3, 1, 20, lambda person, day: np.where(is_studied[person], rising(person, day), 0.5)
    )
    cohort.fall_ill(a_year=np.where(is_studied, 0.15, 0.01))


def replacement(cohort):
    person, day = cohort.happenings(1, since=-420)
    fills = cohort.random.geometric(0.5, len(day))
    is_new = cohort.random.random(len(day)) < np.interp(day, [0, DAYS], [0.1, 0.9])
    for code, courses in (("a", is_new), ("b", ~is_new)):
        cohort.drugs[code] = cohort.courses(person[courses], day[courses], fills[courses])
    cohort.fall_ill()


def switching(cohort):
    """Each month, three people in ten choose anew between either drug and none."""
    months, random = DAYS // 30 + 1, cohort.random
    choice = random.choice(3, (cohort.size, months), p=[0.4, 0.4, 0.2])
    last_chosen = np.maximum.accumulate((random.random(choice.shape) < 0.3) * np.arange(months), axis=1)
    taken, first_day = np.take_along_axis(choice, last_chosen, 1), -random.integers(0, 30, cohort.size)
    for number, code in enumerate("ab"):
        person, month = np.nonzero(taken == number)
        cohort.drugs[code] = Supplies(person, first_day[person] + 30 * month, np.full(len(month), 30))
    ratios = np.array([3, 1.5, 1])
    cohort.fall_ill(lambda person, day: ratios[taken[person, (day - first_day[person]) // 30]], 3)


def short_enrolment(cohort):
    cohort.drugs["a"] = cohort.use(1, fills=1, days=90)
    cohort.fall_ill(a_year=0.1)
    cohort.last_day = np.full(cohort.size, 450)


def treated_for_it(cohort, days_before):
    """One event in twenty, or its first symptoms, leads to the drug."""
    drug = cohort.use(0.3)
    cohort.fall_ill()
    person, day = cohort.some_events(0.05)
    cohort.drugs["a"] = drug + cohort.courses(person, day - cohort.random.choice(days_before, len(day)))


def carry_over(cohort):
    cohort.drugs["a"] = drug = cohort.use()
    at_risk = drug.lasting(drug.days + 30)
    cohort.fall_ill(lambda *when: 3 ** at_risk.covers(*when), 3)


def recorded_too_long(cohort):
    steady(cohort, 3, fills=1, days=10)
    cohort.drugs["a"] = cohort.drugs["a"].lasting(30)


def weekends(cohort):
    def activity(person, day):
        return np.where(day % 7 < 5, 1, 0.1)

    cohort.drugs["a"] = cohort.use(6, 1, 1, activity)
    cohort.fall_ill(activity, a_year=0.1)


def treated_and_relapsing(cohort):
    cohort.fall_ill(a_year=0.1, recurs=True)
    person, day = cohort.some_events(0.2)
    relapse = day + cohort.random.integers(7, 61, len(day))
    cohort.set_events(np.r_[cohort.person, person], np.r_[cohort.day, relapse])
    person, day = cohort.some_events(0.5)
    cohort.drugs["a"] = cohort.use(0.4) + cohort.courses(person, day + 1)


def unrecorded_illness(cohort):
    ill = cohort.use(0.6, fills=1, days=60)
    for code in ("a", "n0", "n1", "n2", "n3"):
        cohort.drugs[code] = cohort.use(3.2, 1, 14, lambda *when: np.where(ill.covers(*when), 1, 1 / 8))
    cohort.fall_ill(lambda *when: 4 ** ill.covers(*when), 4, 0.08)


def biased_alike(cohort):
    """Each harmless drug is more often taken just before the event, by a log bias drawn from N(0.4, 0.25)."""
    everyone = np.arange(cohort.size)
    cohort.set_events(everyone, np.full(cohort.size, 400))
    for code in ("a", "n0", "n1", "n2", "n3", "n4"):
        chances = 0.1 * np.exp(cohort.random.normal(0.4, 0.25)), 0.1
        day = cohort.random.choice([400, 310, -100], cohort.size, p=[*chances, 1 - sum(chances)])
        cohort.drugs[code] = Supplies(everyone, day, np.full(cohort.size, 7))


def susceptible_few(cohort):
    steady(cohort, 3, 0.1 * cohort.random.gamma(0.25, 4, cohort.size), fills=3)


def drug_kills(cohort):
    """The drug trebles a death rate of 0.3 a year, and has no part in the event."""
    steady(cohort, 3, 0.3, fills=3)
    cohort.last_day = np.full(cohort.size, DAYS - 1)
    cohort.last_day[cohort.person] = cohort.day
    cohort.fall_ill(a_year=0.1)


def _sound(ratio):
    levels = {"exposures": {"a": {"levels": {"low": ["low"], "high": ["high"]}}}}
    covariate = {"covariates": {"ill": {"codes": ["ill"]}}}
    for name, simulate, truth, schemes, sections in (
        ("Refills", steady, {"a": ratio}, ("daily" if ratio == 1 else "one",), {}),
        ("Six-month courses", long_courses, {"a": ratio}, ("one" if ratio == 1 else "daily",), {}),
        (
            "A measured confounder",
            recorded_illness,
            {"a": ratio},
            ("monthly" if ratio == 1 else "daily",),
            covariate,
        ),
        ("Two levels", two_doses, {"a:low": ratio**0.5, "a:high": ratio}, ("monthly",), levels),
        ("A contrast", two_drugs, {"a_b": ratio / 1.5}, ("monthly",), CONTRAST),
    ):
        yield Setting(
            f"{name}, ratio {ratio}",
            partial(simulate, ratio=ratio),
            truth,
            (),
            schemes,
            sections,
            people_per_case=22,
        )


HARMLESS, TREBLES, TIME_CONTROLS = {"a": 1}, {"a": 3}, _corrected("time_controls")
SOUND = [
    *_sound(1),
    *_sound(3),
    Setting("The event stops the drug, or kills", stopped_or_fatal, TREBLES),
    Setting("Recurrent events", partial(steady, ratio=3, recurs=True), TREBLES, sections=RECURRENT),
    Setting(
        "A winter drug, and no season in events",
        partial(winter, of_events=0),
        HARMLESS,
        first_day=DAYS - 730,
        schemes=("one",),
    ),
    Setting("Growing use, with time controls", growth, HARMLESS, sections=TIME_CONTROLS, has_others=True),
    Setting(
        "The frail use more of it, with time controls",
        partial(frail_take_it_up, growth=1),
        HARMLESS,
        sections=TIME_CONTROLS,
        has_others=True,
    ),
]

_RUN_IN = Setting(
    "Fills from before enrolment", short_enrolment, HARMLESS, ("run_in",), ("half_year",), first_day=180
)
_DEATHS = Setting("The drug kills, in other ways", drug_kills, HARMLESS, people_per_case=14)
BIASED = [
    Setting("Use grows 2.5-fold a year", growth, HARMLESS, TRENDS, ("monthly", "daily")),
    Setting(
        "Drug and event peak in winter",
        winter,
        HARMLESS,
        TRENDS,
        ("monthly", "daily"),
        first_day=DAYS - 730 + 10,
    ),
    Setting("One start in twenty is never stopped", never_stopped, HARMLESS, TRENDS, ("one", "daily")),
    Setting(
        "The frail take up the drug; time controls",
        frail_take_it_up,
        HARMLESS,
        ("trend_correction", *TRENDS),
        ("monthly", "year"),
        TIME_CONTROLS,
        370,
        25,
        True,
        studies=4,  # as 50 cannot tell on which side of 15% its share of silent misses lies
    ),
    Setting(
        "Use grows in one subgroup; time controls",
        growth_in_a_subgroup,
        HARMLESS,
        (),
        ("half_year",),
        TIME_CONTROLS,
        people_per_case=14,
        has_others=True,
    ),
    Setting(
        "Six-month courses; plain future cases",
        partial(long_courses, ratio=3),
        TREBLES,
        ("trend_correction",),
        sections=_corrected("future_cases"),
    ),
    Setting("A drug replaces its comparator", replacement, {"a_b": 1}, TRENDS, sections=CONTRAST),
    Setting("People switch between two drugs", switching, {"a_b": 2}, sections=CONTRAST, people_per_case=10),
    Setting(
        "`new_user_days`",
        partial(steady, fills=1),
        HARMLESS,
        ("new_user_rule",),
        ("half_year",),
        {"inclusion": {"new_user_days": 365}},
    ),
    _RUN_IN,
    replace(_RUN_IN, name="The same, with `run_in_days`", sections={"inclusion": {"run_in_days": 90}}),
    Setting(
        "Dispensing on the day of the event",
        partial(treated_for_it, days_before=[0]),
        HARMLESS,
        ("starts_before_event",),
        ("one",),
    ),
    Setting(
        "Prescribing for first symptoms; time controls",
        partial(treated_for_it, days_before=range(1, 15)),
        HARMLESS,
        ("starts_before_event",),
        sections=TIME_CONTROLS,
        has_others=True,
    ),
    Setting(
        "The effect outlasts the supply by 30 days", carry_over, TREBLES, ("carry_over",), ("one", "daily")
    ),
    Setting(
        "Fills and events are rare at weekends",
        weekends,
        HARMLESS,
        ("weekday",),
        ("monthly",),
        people_per_case=10,
    ),
    Setting(
        "Recurrent events start the drug",
        treated_and_relapsing,
        HARMLESS,
        ("event_changes_exposure",),
        ("one",),
        RECURRENT,
        people_per_case=6,
    ),
    Setting(
        "Unrecorded illness; four negative controls",
        unrecorded_illness,
        HARMLESS,
        ("negative_controls",),
        ("one",),
        _exposures("a", controls=4),
        people_per_case=7,
    ),
    Setting(
        "A scattered bias; five negative controls",
        biased_alike,
        HARMLESS,
        ("calibrated_on_controls",),
        ("one",),
        _exposures("a", controls=5),
        people_per_case=1,
        studies=6,
    ),
    Setting(
        "Ten-day courses are recorded as 30",
        recorded_too_long,
        TREBLES,
        ("starts_before_event",),
        ("monthly", "one"),
    ),
    Setting("The susceptible have their event early", susceptible_few, TREBLES, people_per_case=14),
    _DEATHS,
    replace(_DEATHS, name="The same, with time controls", sections=TIME_CONTROLS, has_others=True),
]
