"""An export holds no small count, nothing that gives one away, and nothing person-level."""

import itertools
import os
import re

import numpy as np
import polars as pl

import casecrossover as cxo
from support import cli, long_table, run_claims, run_periods, table


def test_export_hides_small_counts_and_what_would_give_them_away(tmp_path):
    """Of 200 people, 2 are not observed for long; 3 live on an island; 2 ever take the rare drug."""
    random, ids = np.random.default_rng(3), 7_000_000 + np.arange(200)
    data = {
        "dispensings": pl.DataFrame(
            {
                "person_id": [*ids, *ids[:2]],
                "date": [*random.integers(30, 51, 200), 50, 42],
                "code": ["A"] * 200 + ["B"] * 2,
            }
        ),
        "events": pl.DataFrame(
            {
                "person_id": ids,
                "date": [51] * 3 + [50] * 190 + [51] * 7,
                "home": ["island"] * 3 + ["town"] * 100 + ["city"] * 97,
            }
        ),
        "observation": pl.DataFrame({"person_id": ids, "start_date": [0] * 198 + [35] * 2, "end_date": 99}),
    }
    run_claims(
        data,
        tmp_path / "out",
        exposures={"common": {"codes": ["A"], "supply_days": 6}, "rare": {"codes": ["B"], "supply_days": 2}},
        schemes={"short": {"control_periods": 10}, "long": {"control_periods": 20}},
        subgroups={"home": {"column": "home"}},
        analysis={"trend_controls": ["none", "future_cases"]},
    )
    assert cli("export", tmp_path / "out", tmp_path / "safe").returncode == 0
    assert sorted(os.listdir(tmp_path / "safe")) == [
        "attrition.csv",
        "diagnostics.csv",
        "estimates.csv",
        "manifest.json",
        "prevalence.csv",
        "report.html",
    ]
    assert not any(
        re.search(rf"\b7000\d{{3}}\b|island|{re.escape(str(tmp_path))}", file.read_text("utf-8"))
        for file in (tmp_path / "safe").iterdir()
    )

    estimates, attrition, prevalence = (
        pl.read_csv(tmp_path / f"safe/{name}.csv") for name in ("estimates", "attrition", "prevalence")
    )
    for exposure in ("common", "rare"):
        own, steps = (
            estimates.filter(exposure=exposure),
            attrition.filter(pl.col("exposure").fill_null(exposure) == exposure),
        )
        counts = {0, *own["n_cases"], *own["n_informative"], *steps["remaining"]} - {None}
        assert not any(0 < abs(a - b) < 5 for a, b in itertools.combinations(counts, 2))
    assert not attrition["dropped"].is_between(1, 4).any()
    assert estimates.filter(pl.col("subgroup") != "all")["n_cases"].is_null().all()
    assert estimates.filter(exposure="rare")["estimate"].is_null().all()
    assert set(prevalence["exposure"]) == {"common"} and (prevalence["exposed"] % 5 == 0).all()

    columns, kept = (
        ["estimate", "ci_lower", "ci_upper"],
        {"exposure": "common", "subgroup": "all", "trend_control": "none"},
    )
    assert estimates.filter(**kept)[columns].equals(
        cxo.load(tmp_path / "out").estimates.filter(**kept)[columns]
    )


def test_export_hides_a_rare_category_and_a_rare_screened_code(tmp_path):
    random = np.random.default_rng(4)
    rare = np.zeros((200, 4), int)
    rare[0, 0] = rare[1, 1] = 1
    frame = long_table(random.integers(0, 2, (200, 4)), common=random.integers(0, 2, (200, 4)), rare=rare)
    run_periods(frame, ["common", "rare"], estimators=["conditional_logistic"]).export(tmp_path / "periods")
    shown = pl.read_csv(tmp_path / "periods/estimates.csv").drop_nulls("estimate")
    assert set(shown["term"]) == {"x", "common"}

    fills = [(person, 41 + person % 10, 3, "J05") for person in range(60)] + [(0, 50, 1, "J05AR20")]
    data = {
        "dispensings": table("person_id date days_supply code", fills),
        "events": pl.DataFrame({"person_id": range(60), "date": 50}),
    }
    run_claims(data, exposures={"atc": {"each_code": True, "min_informative": 1}}).export(tmp_path / "screen")
    assert not any("AR20" in file.read_text("utf-8") for file in (tmp_path / "screen").iterdir())
    assert set(pl.read_csv(tmp_path / "screen/estimates.csv")["exposure"]) == {"atc_J05", "rare_code_1"}
