"""No key without effect: in each design and table that accepts it, a key changes the result or says why not.

The keys are found from their declarations, so a new one fails here until it has a case.
"""

import datetime
import json
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import duckdb
import numpy as np
import polars as pl
import pytest
from test_against_reference import TIMES

import casecrossover as cxo
import extracts
from casecrossover.designs.catalogue import DESIGNS
from casecrossover.notices import DECLARED, UNUSED_KEY, Warnings
from casecrossover.study.model import has_named_entries, section_class
from casecrossover.study.sources import RawSource, Source
from support import unprobed


@dataclass
class Case:
    """A value for a key, and the setting in which it should matter."""

    value: Any
    beside: dict = field(default_factory=dict)  # other keys of the entry, or another value of this one
    study: dict = field(default_factory=dict)  # other sections, merged into the design's study
    instead_of: str | None = None  # a key of the entry that cannot stand beside this one


def day(number):
    return datetime.date(2020, 1, 1) + datetime.timedelta(number)


def controlled(*kinds, **controls):
    return {"analysis": {"trend_controls": list(kinds)}, "controls": controls}


CODED = {
    "codes": Case(["B*"], {"codes": ["A*"]}),
    "codes_file": Case("codes.csv", {"codes": ["A*"]}),
    "codes_column": Case("other", {"codes": ["A*"], "codes_file": "codes.csv"}),
    "code_ranges": Case([["B1", "B2"]], {"codes": ["A*"]}),
    "exclude_codes": Case(["A1"], {"codes": ["A*"]}),
    "where": Case({"flag": ["a"]}, {"codes": ["A*"]}),
}
SCREENED = {
    "each_code": Case(True),
    "each_prefix": Case(1),
    "min_informative": Case(1000, {"each_prefix": 1}),
}
DRUGS = CODED | {
    "source": Case("events", {"supply_days": 9}),
    "supply_days": Case(9),
    "default_supply_days": Case(40, {"max_supply_days": 6, "default_supply_days": 2}),
    "max_supply_days": Case(9, {"max_supply_days": 20, "default_supply_days": 2}),
    "units_per_day": Case(0.25),
    "grace_days": Case(9),
    "stockpile": Case(True),
    "levels": Case({"a": ["A*"], "b": ["B*"]}),
    "dose_breaks": Case([2]),
    "new_use_days": Case(5),
    "recent_days": Case(9),
    "initiation_days": Case(20),
    "measure": Case("drugs"),
    "conditions": Case({"a": ["A*"], "b": ["B*"]}, {"measure": "drugs"}),
    "scores": Case({"A*": 1, "B*": 3}, {"measure": "drugs"}),
    "breaks": Case([2], {"measure": "drugs"}),
}
COLUMNS = {
    "column": Case("other"),
    "categorical": Case(True, {"column": "level"}),
    "reference": Case("2", {"column": "level", "categorical": True}),
    "spline_df": Case(2, {"column": "amount"}),
    "spline_percentiles": Case([30, 70], {"column": "amount"}),
    "centre": Case(1.5, {"column": "amount", "spline_df": 2}),
    "centre_percentile": Case(20, {"column": "amount", "spline_df": 2}),
    "quote_percentiles": Case([80], {"column": "amount", "spline_df": 2, "centre": 1.5}),
    "basis": Case("bspline", {"knots": [1.5]}),
    "degree": Case(2, {"knots": [1.5], "basis": "bspline"}),
    "knots": Case([1.5]),
    "breaks": Case([1.5]),
}
BY_DAY = {
    "per": Case(10),
    "lags": Case([1]),
    "max_lag": Case(3),
    "above_percentile": Case(70),
    "below_percentile": Case(30),
    "min_days": Case(2, {"above_percentile": 70}),
    "above": Case(2),
    "below": Case(1),
    "from_day": Case(2, {"above_percentile": 50}),
}


def of_lags(**lagged):
    return {
        "lag_basis": Case("steps", lagged | {"lag_knots": [1]}),
        "lag_degree": Case(1, lagged | {"lag_basis": "polynomial", "lag_degree": 2}),
        "lag_knots": Case([1], lagged),
        "lag_df": Case(2, lagged),
    }


BY_DAY |= of_lags(max_lag=3)
IN_ROWS = of_lags(column=None, lag_columns=["amount", "other", "level", "later"]) | {
    "lag_columns": Case(["amount", "other"], instead_of="column")
}
NEGATIVE = {"negative_control": Case(True)}
TWO, THREE = (
    {"exposures": {name: {"codes": [code]} for name, code in pairs}}
    for pairs in ([("a", "A1"), ("b", "B1")], [("a", "A1"), ("b", "B1"), ("c", "A2")])
)
BOOTSTRAP = {"bootstrap": 50}
# By section, and then by key. A design's own entries, as "design.section", come before the common ones.
CASES = {
    "exposures": COLUMNS | BY_DAY | NEGATIVE,
    "covariates": COLUMNS | BY_DAY,
    "outcomes": CODED | NEGATIVE,
    "subgroups": {
        "column": Case("flag", {"column": "level"}),
        "breaks": Case([2], {"column": "level"}),
        "season": Case(True, {"column": "flag"}, instead_of="column"),
    },
    "inclusion": {"start_date": Case(day(90)), "end_date": Case(day(90))},
    "analysis": {
        "mutually_adjusted": Case(True, study={"exposures": {"second": {"column": "other"}}}),
        "estimators": Case(["conditional_logistic"], {"estimators": None}),
        "trend_controls": Case(["time_controls"]),
        "bootstrap": Case(50),
        "seed": Case(2, BOOTSTRAP),
        "confidence_level": Case(0.9),
        "departure_threshold": Case(0.001, {"estimators": None, "departure_threshold": 0.9}),
    },
    "claims.omop": {
        "url": Case("sqlite:///nowhere", {"path": None}),
        "path": Case("nowhere"),
        "schema_name": Case("other"),
        "drugs": Case("drug_era"),
        "descendants": Case(False),
    },
    "claims.exposures": DRUGS | SCREENED,
    "claims.covariates": DRUGS,
    "claims.outcomes": SCREENED
    | {
        "source": Case("dispensings"),
        "washout_days": Case(200, {"occurrence": "all"}),
        "occurrence": Case("all"),
    },
    "claims.schemes": {
        "draw": Case(1),
        "period_days": Case(10),
        "control_periods": Case(6),
        "gap_days": Case(9),
        "offsets": Case([40], {"control_periods": None, "offsets": [20]}),
        "random_offset": Case([40, 60], {"control_periods": None, "random_offset": [20, 30]}),
        "min_control_periods": Case(1),
        "lag_days": Case(9),
        "case_rule": Case("any"),
        "control_rule": Case("any"),
    },
    "claims.subgroups": {
        "age_breaks": Case([40], {"column": None, "age_breaks": [60]}),
        "history": Case("h", {"column": None, "history": "g"}),
    },
    "claims.contrasts": {
        side: Case("c", {"exposure": "a", "comparator": "b"}, THREE) for side in ("exposure", "comparator")
    },
    "claims.interactions": {
        side: Case("c", {"object": "a", "precipitant": "b"}, THREE) for side in ("object", "precipitant")
    }
    | {
        "model": Case(
            "six_parameter",
            {"object": "a", "precipitant": "b"},
            TWO | {"schemes": {"it": {"control_periods": 1}}},
        )
    },
    "claims.inclusion": {
        "min_age": Case(40),
        "max_age": Case(60),
        "observed_days": Case(200),
        "run_in_days": Case(30),
        "require": Case(["h"]),
        "exclude": Case(["h"]),
        "new_user_days": Case(60),
        "exclude_start_on_index": Case(True),
    },
    "claims.analysis": {
        "mutually_adjusted": Case(True, study={"exposures": {"second": {"codes": ["B2"]}}}),
        "self_shift_days": Case(100, {"trend_controls": ["self"], "self_shift_days": 70}),
    },
    "claims.cohort": CODED
    | {"source": Case("dispensings", {"codes": ["A*"]}), "days_after": Case([0, 150], {"codes": ["A*"]})},
    "claims.history": CODED
    | {
        "source": Case("dispensings", {"codes": ["A*"]}),
        "days_before": Case([1, 40], {"codes": ["A*"]}),
        "at_least": Case(2, {"codes": ["A*"]}),
        "at_most": Case(1, {"codes": ["A*"]}),
        "conditions": Case({"a": ["A*"]}, {"codes": ["B2"]}, instead_of="codes"),
        "scores": Case({"a": 2}, {"conditions": {"a": ["A1"], "b": ["A2"]}, "at_least": 2}),
        "latest": Case("flag", {"codes": ["A*"]}),
        "breaks": Case([2], {"codes": ["A*"]}),
    },
    "claims.controls": {
        "per_case": Case(1, study=controlled("time_controls")),
        "match": Case(["flag"], study=controlled("time_controls")),
        "match_history": Case(["h"], study=controlled("time_controls")),
        "age_caliper_years": Case(5, study=controlled("time_controls")),
        "nested_codes": Case(["A1"], study=controlled("time_controls")),
        "nested_source": Case("dispensings", {"nested_codes": ["A1"]}, controlled("time_controls")),
        "future_min_days": Case(60, study=controlled("future_cases")),
        "future_max_days": Case(60, study=controlled("future_cases")),
    },
    "person_periods.exposures": IN_ROWS,
    "person_periods.covariates": IN_ROWS,
    "person_periods.schemes": {
        "referents": Case("time_stratified", study={"analysis": {"estimators": None}})
    },
    "person_periods.interactions": {
        side: Case(
            "c",
            {"object": "a", "precipitant": "b"},
            {
                "exposures": {
                    name: {"column": column} for name, column in zip("abc", ["it", "b", "c"], strict=True)
                }
            },
        )
        for side in ("object", "precipitant")
    },
    "time_stratified.covariates": {"calendar": Case("day_of_year", {"spline_df": 2}, instead_of="column")},
    "time_stratified.inclusion": {"min_age": Case(40), "max_age": Case(60)},
    "usual_frequency.exposures": {"effect_time": Case(2), "total_time": Case(500)},
    "time_stratified.exposures": {
        "each_lag": Case([0, 1]),
        "attributable": Case("forward", {"max_lag": 3, "spline_df": 2}),
    },
    "time_stratified.outcomes": {
        "column": Case("deaths", {"column": "count", "codes": None}, {"data": {"events": None}}),
        "offset": Case("other"),
        "occurrence": Case("first"),
        "washout_days": Case(20),
    },
    "time_stratified.schemes": {
        "referents": Case("symmetric"),
        "offsets": Case([14], {"referents": "symmetric"}),
        "stratum_days": Case(14, {"referents": "fixed_strata"}),
        "exclusion_days": Case(2, {"referents": "fixed_strata"}),
        "months": Case([2, 3, 4]),
        "strata": Case(["month_of_year"]),
    },
    "time_stratified.interactions": {
        side: Case(
            "c",
            {"object": "a", "precipitant": "b"},
            {
                "exposures": {
                    name: {"column": column, "above_percentile": 50}
                    for name, column in zip("abc", ["it", "other", "amount"], strict=True)
                }
            },
        )
        for side in ("object", "precipitant")
    },
    "time_stratified.analysis": {
        "permutations": Case(20),
        "pool": Case("random_effects"),
        "pool_on": Case(["latitude"], {"pool": "random_effects"}),
    },
    # A path such as "faulty" is that version of the table's file. See `folder`.
    "data": {
        "url": Case("sqlite:///nowhere", {"path": None}),
        "path": Case("nowhere"),
        "query": Case("from nowhere", {"path": None}),
        "query_file": Case("nowhere", {"path": None}),
        "table": Case("sheet"),
        "encoding": Case("utf-16"),
        "delimiter": Case(";"),
        "quote": Case(""),
        "escape": Case("\\"),
        "names": Case(["one"]),
        "widths": Case([1]),
        "columns": Case({"date": "nowhere"}),
        "contract": Case("dispensings", {"contract": "events"}),
        "date_format": Case("%Y-%d-%m"),
        "decimal": Case(","),
        "timezone": Case("Asia/Tokyo"),
        "missing": Case({"*": ["p3", "2020-03-03"]}),
        "where": Case({"flag": ["a"]}),
        "on_invalid": Case("quarantine", {"path": "faulty"}),
        "max_invalid_share": Case(0, {"path": "faulty", "on_invalid": "quarantine"}),
        "blank_date": Case("skip", {"path": "undated"}),
        "blank_end": Case("open", {"path": "unended"}),
        "time_unit": Case("week"),
        "max_gap_days": Case(30),
        "reversal_days": Case(5, {"path": "reversed"}),
        "reversals": Case("net"),
        "covers": Case([day(0), day(200)]),
        "code_match": Case("exact"),
        "code_separator": Case("+"),
    },
}
# The entry on which a key is tried is called "it".
STUDIES = {
    "claims": {
        "exposures": {"drug": {"codes": ["A1", "A2", "B1"]}},
        "outcomes": {"it": {"codes": ["B1"]}},
        "schemes": {"it": {"period_days": 20, "control_periods": 3}},
        "history": {"h": {"codes": ["B2"]}, "g": {"codes": ["A2"], "source": "dispensings"}},
        "analysis": {"estimators": ["conditional_logistic"]},
    },
    "person_periods": {
        "exposures": {"x": {"column": "it"}},
        "analysis": {"estimators": ["conditional_logistic"]},
    },
    "usual_frequency": {"exposures": {"it": {"effect_time": 1, "total_time": 100}}},
    "time_stratified": {
        "exposures": {"x": {"column": "it"}},
        "outcomes": {"it": {"codes": ["A1", "A2", "B1"]}},
        "analysis": {"estimators": ["conditional_logistic"]},
    },
}
# In one run, each of these can have an entry with and without every key. The column tells their rows apart.
SIDE_BY_SIDE = {
    ("claims", "subgroups"): "subgroup",
    ("claims", "history"): "subgroup",
    ("person_periods", "exposures"): "exposure",
} | {
    (design, f"{column}s"): column
    for design in ("claims", "time_stratified")
    for column in ("exposure", "outcome", "scheme")
}


def invented_tables():
    random, people = np.random.default_rng(1), [f"p{i}" for i in range(80)]

    def rows(count, /, **columns):
        common = {
            "flag": random.choice(["a", "b"], count),
            "level": random.integers(1, 4, count),
            "note": 'He said, "no"',
        }
        return pl.DataFrame(columns | common)

    def dates(count, first=0, last=400):
        return [day(int(number)) for number in random.integers(first, last, count)]

    def coded(count, /, **columns):
        codes = random.choice(["A1", "A2", "B1", "B2", "b1", "B2+B1"], count)
        return rows(
            count,
            **{"person_id": random.choice(people, count), "date": dates(count), "code": codes} | columns,
        )

    def numbers(count):
        return {name: random.uniform(0.5, 3, count).round(2) for name in ("it", "other", "amount")}

    fills = coded(
        700,
        days_supply=random.choice([5, 15, 30, None], 700).tolist(),
        quantity=7.5,
        dose=random.integers(1, 4, 700),
    )
    events, admitted = coded(400).filter(pl.col("person_id") != "p0"), dates(40)
    # The first row of each table is of a case, and of a dispensing in that case's periods.
    events = pl.concat(
        [events[:1].with_columns(person_id=pl.lit("p0"), date=day(300), code=pl.lit("B1")), events]
    )
    on_the_day = events[:150:4].select("person_id", "date").hstack(fills[:150:4].drop("person_id", "date"))
    first = on_the_day[:1].with_columns(date=day(295), code=pl.lit("B1"))
    periods = rows(400, person_id=np.repeat(people, 5), time=np.tile(-np.arange(5), 80), **numbers(400))
    person = pl.col("person_id").str.slice(1).cast(int)
    days = [day(number) for number in range(120)]
    return {
        "claims": {
            "dispensings": pl.concat([first, fills, fills[:200], on_the_day]),
            "events": events,
            "observation": rows(
                160,
                person_id=people * 2,
                start_date=dates(80, -90, 0) + [day(160)] * 80,
                end_date=[day(150)] * 80 + [day(400)] * 80,
            ),
            "stays": rows(
                40,
                person_id=people[:40],
                start_date=admitted,
                end_date=[date + datetime.timedelta(9) for date in admitted],
            ),
            "persons": rows(80, person_id=people, birth_date=dates(80, -30_000, -7000)),
        },
        "person_periods": {
            "person_periods": periods.with_columns(
                event=((pl.col("time") == 0) & (person < 60)).cast(int),
                it=(pl.col("it") > 2).cast(pl.Float64),
                b=(pl.col("other") > 2).cast(int),
                c=(pl.col("amount") > 2).cast(int),
                later=pl.col("other").reverse(),
                flag=pl.col("flag").first().over("person_id"),
            )
        },
        "usual_frequency": {
            "interviews": rows(
                80,
                person_id=people,
                since_last_exposure=numbers(80)["it"],
                frequency=random.integers(1, 20, 80),
            )
        },
        "time_stratified": {
            "series": rows(
                480,
                location=np.repeat(list("wxyz"), 120),
                latitude=np.repeat([50, 52, 55, 60], 120),
                date=days * 4,
                count=random.poisson(5, 480),
                deaths=random.poisson(5, 480),
                **numbers(480),
            ),
            "events": coded(
                2000,
                date=dates(2000, 0, 120),
                birth_date=dates(2000, -30_000, -7000),
                location=random.choice(list("wxyz"), 2000),
            ),
        },
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each table as Parquet, which is the quickest to read, as text, and as text with one more row."""
    folder = tmp_path_factory.mktemp("keys")
    for design, tables in invented_tables().items():
        for name, rows in tables.items():
            rows.write_parquet(folder / f"{design}.{name}.typed")
            first, dated = rows[:1].cast(pl.String), {"date", "start_date"} & set(rows.columns)
            versions = {
                "sound": first[:0],
                "faulty": first.with_columns(pl.col(rows.columns[1]).str.replace(".*", "?")),
                "undated": first.with_columns(**dict.fromkeys(dated)),
                "unended": first.with_columns(**dict.fromkeys({"end_date"} & set(rows.columns))),
            }
            if name == "dispensings":
                versions["reversed"] = rows[:1].with_columns(
                    -pl.col("quantity"), pl.col("date").dt.offset_by("1d")
                )
            for version, row in versions.items():
                pl.concat([rows.cast(pl.String), row.cast(pl.String)]).write_csv(
                    folder / f"{design}.{name}.{version}"
                )
    (folder / "codes.csv").write_text("code,other\nB2,B1\n")
    cdm = extracts.cdm_tables()
    cdm["drug_exposure"][0, "drug_concept_id"] = 70
    cdm["concept_ancestor"] = pl.DataFrame({"ancestor_concept_id": [7], "descendant_concept_id": [70]})
    with duckdb.connect(folder / "cdm.duckdb") as database:
        for name, rows in cdm.items():
            database.from_arrow(rows.to_arrow()).create(name)
    return folder


def merged(study, changes):
    """Tables merge, and None removes a key."""
    study = deepcopy(study)
    for key, value in changes.items():
        if value is None:
            study.pop(key, None)
        else:
            study[key] = merged(study.get(key, {}), value) if isinstance(value, dict) else value
    return study


class UnusedKeyError(Exception):
    """Ends a run at its first warning of a key without effect, which is all that needs to be known."""


class Outcome(NamedTuple):
    """What came of a study: its results, or the error that ended it."""

    results: cxo.Results | None = None
    refusal: Exception | None = None

    def figures(self, column="exposure", start=""):
        """The figures that a reader acts on. A count of the rows that a key has dropped is not among them."""
        if self.results is None:
            return None
        checks = self.results.diagnostics.filter(pl.col("diagnostic") != "warning")
        tables = self.results.estimates, self.results.curves, self.results.attributable, checks
        kept = pl.selectors.numeric() | pl.selectors.by_name("verdict", require_all=False)
        own = (rows.filter(pl.col(column).str.starts_with(start)) for rows in tables if column in rows)
        return [str(rows.select(kept).with_columns(pl.selectors.float().round(7)).rows()) for rows in own]


@cache
def _outcome(written, folder, is_probed):
    def show(_, notice):
        if DECLARED[notice.code].exported == UNUSED_KEY:
            raise UnusedKeyError(notice.words)

    with pytest.MonkeyPatch.context() as patch, nullcontext() if is_probed else unprobed():
        patch.chdir(folder)
        patch.setattr(Warnings, "_show", show)
        try:
            return Outcome(cxo.run(json.loads(written), threads=1))
        except (cxo.StudyError, cxo.DataError, UnusedKeyError) as error:
            return Outcome(refusal=error)


def outcome(folder, design, *changes, tables=None, is_probed=True):
    """Run the design's study with these changes. It has the `tables` that are named, or else all."""
    data = {name: {"path": "typed"} for name in tables or DESIGNS[design].study.TABLES}
    study = {"design": design, "data": data} | STUDIES[design]
    for change in changes:
        study = merged(study, change)
    for name, keys in (pair for section in ("data", "raw") for pair in study.get(section, {}).items()):
        if (path := folder / f"{design}.{name}.{keys.get('path')}").exists():
            keys["path"] = path.name
    return _outcome(json.dumps(study, default=str), folder, is_probed)


def case_of(design, section, key):
    found = (CASES.get(section, {}) | CASES.get(f"{design}.{section}", {})).get(key)
    assert found, (
        f'The key {key} of [{section}] has no case. In {__file__}, add to CASES["{design}.{section}"] (or, '
        f'for a key of a table, to CASES["data"]) a value that should change the result, as "{key}": '
        "Case(value). If that takes a column or a row, add it in `invented_tables`. Then try it with "
        "`make test-all`."
    )
    return found


def assert_matters(before, after):
    assert after.figures() != before.figures(), (
        f"The key changed nothing, and drew no warning. Refusals: {before.refusal}; {after.refusal}"
    )


# These change what is shown, or make other studies, and no estimate. integration/test_paper.py tries them.
OF_THE_PAPER = {"label", "labels", "labels_file", "unit", "primary", "table1", "variants"}
EVERY_KEY = [
    (design.name, section, key)
    for design in DESIGNS.values()
    for section, keys in design.study.accepted_keys().items()
    for key in keys
    if not {section, key} & OF_THE_PAPER
]
# Only what a section needs of the claims tables is read, which halves the time.
CLAIMS_TABLES = {
    "subgroups": ("persons",),
    "controls": ("persons",),
    "analysis": ("persons",),
    "inclusion": ("persons", "observation"),
    "schemes": ("observation",),
}
ENTRIES = {
    "claims.schemes": STUDIES["claims"]["schemes"]["it"],
    "subgroups": {"column": "level"},
    "time_stratified.outcomes": {"codes": ["A*"]},
    "exposures": {"column": "amount"},
    "covariates": {"column": "amount"},
    "claims.exposures": {},
    "usual_frequency.exposures": {},
    "claims.covariates": {},
}
SETTINGS = {
    "claims.omop": extracts.STUDY
    | {"data": None, "history": None, "omop": {"path": "cdm.duckdb"}}
    | {"exposures": {"drug": {"codes": [7], "supply_days": 1}}}
    | {"outcomes": {"it": {"codes": None}}, "schemes": {"it": {"period_days": 1, "control_periods": 1}}},
}


def entries_of(design, section, key):
    """An entry without the key, and the same with it."""
    case = case_of(design, section, key)
    before = ENTRIES.get(f"{design}.{section}", ENTRIES.get(section, {})) | case.beside
    alias = section_class(DESIGNS[design].study, section).model_fields[key].alias
    return before, before | {alias or key: case.value} | ({case.instead_of: None} if case.instead_of else {})


def side_by_side(design, section):
    """For each key that needs no other section, the entries key_0 without it and key_1 with it."""
    return {
        f"{key}_{i}": entry
        for key in DESIGNS[design].study.accepted_keys()[section]
        if key not in OF_THE_PAPER and not case_of(design, section, key).study
        for i, entry in enumerate(entries_of(design, section, key))
    }


@pytest.fixture(scope="module")
def covariates_of_claims(folder):
    """Covariates adjust each other, so one run can show only that each key changes the values to fit."""
    entries = {"covariates": side_by_side("claims", "covariates")}
    found = outcome(folder, "claims", entries, tables=("dispensings", "events"), is_probed=False)
    assert found.refusal is None
    return found.results.periods().collect()


@pytest.mark.parametrize("key", [place[2] for place in EVERY_KEY if place[:2] == ("claims", "covariates")])
def test_a_key_of_a_covariate_in_claims_changes_its_values(covariates_of_claims, key):
    before, after = (covariates_of_claims[f"{key}_{i}"].to_list() for i in (0, 1))
    # A mere renaming of the values would give as many pairs as either has values.
    assert len(set(zip(before, after, strict=True))) > min(len(set(before)), len(set(after)))


def test_every_key_has_a_case():
    assert all(case_of(*place) for place in EVERY_KEY)
    assert all(case_of(design, "data", key) for design in DESIGNS for key in Source.model_fields)


@pytest.mark.parametrize(
    ("design", "section", "key"),
    [
        pytest.param(*place, marks=() if place[:2] in SIDE_BY_SIDE else pytest.mark.long)
        for place in EVERY_KEY
        if place[:2] != ("claims", "covariates")
    ],
)
def test_a_key_of_a_study_changes_the_result(folder, design, section, key):
    tables = ("dispensings", "events", *CLAIMS_TABLES.get(section, ())) if design == "claims" else None
    if (column := SIDE_BY_SIDE.get((design, section))) and not case_of(design, section, key).study:
        entries = side_by_side(design, section)
        split = {"subgroups": {name: {"history": name} for name in entries}} if section == "history" else {}
        both = outcome(folder, design, {section: None}, {section: entries}, split, tables=tables)
        assert both.refusal is None
        before, after = (both.figures(column, f"{key}_{i}") for i in (0, 1))
        assert before != after and before[0] != "[]"
        return
    is_named = has_named_entries(DESIGNS[design].study, section)
    setting = SETTINGS.get(f"{design}.{section}", {}), case_of(design, section, key).study
    before, after = (
        outcome(folder, design, *setting, {section: {"it": entry} if is_named else entry}, tables=tables)
        for entry in entries_of(design, section, key)
    )
    assert (before.refusal, after.refusal) == (None, None) or section == "omop"
    if before.refusal and after.refusal:  # a CDM with no place, and one with a wrong one
        assert str(before.refusal) != str(after.refusal)
    else:
        assert_matters(before, after)


EVERY_TABLE = [(design.name, "data", table) for design in DESIGNS.values() for table in design.study.TABLES]


def keys_to_try(design, _, table):
    """One reader serves every table, so a design's first table is enough for the keys of a file's form."""
    tries_all = TIMES > 1 or table == DESIGNS[design].study.TABLES[0]
    return [key for key in Source.model_fields if tries_all or key not in RawSource.model_fields]


@pytest.mark.parametrize(
    ("design", "section", "table", "key"),
    [(*place, key) for place in EVERY_TABLE for key in keys_to_try(*place)]
    + [("claims", "raw", "dispensings", key) for key in RawSource.model_fields],
)
@pytest.mark.long
def test_a_key_of_a_table_changes_the_result_or_is_refused(folder, design, section, table, key):
    case, setting = case_of(design, "data", key), {}
    tables = dict.fromkeys(["dispensings", "events", table]) if design == "claims" else None
    if section == "raw":
        setting = {
            "raw": {table: {"path": "sound"}},
            "data": {table: {"path": None, "query": f"from {table}"}},
        }
    elif table == "persons" and key != "where":  # no other key of that table matters until a rule reads it
        setting = {"inclusion": {"min_age": 30}}

    def run(**keys):
        change = {section: {table: {"path": "typed"} | keys}}
        return outcome(folder, design, setting, change, tables=tables, is_probed=key == "covers")

    as_text = {"path": "sound"} if key in RawSource.model_fields else {}
    after = run(**as_text | case.beside | {key: case.value})
    # A key that is refused by name cannot be in a study that runs, so it is set against the plain one.
    is_of_key = isinstance(after.refusal, cxo.StudyError | UnusedKeyError)
    assert_matters(run() if is_of_key else run(**case.beside), after)
