"""A screen of every drug against every diagnosis: its signals, its report, its export and its follow-up."""

import base64
import hashlib
import re
import tomllib
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import false_discovery_control

import casecrossover as cxo
from browser import in_a_browser
from casecrossover.analysis.probes import running
from casecrossover.designs.claims import pairs, scan
from casecrossover.report.answers import lines_of
from casecrossover.results.follow_up import write_follow_up
from casecrossover.study.sources import Source
from cohorts import DAYS, Cohort, date
from support import cli, write_study
from validate_pairs import rows

PEOPLE = 9000
DIAGNOSES = ["K92", "S72", "R50", *(f"I{i}" for i in range(20, 31))]
RARE = "Q99SECRET"
FIGURES = ["estimate", "ci_lower", "ci_upper", "log_se", "p_value", "n_cases", "n_informative"]
DESIGN = {"schemes": {"weeks": {"offsets": [35, 70, 105]}}, "inclusion": {"start_date": date(400)}}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """M01 triples K92, and half its users take A02 with it. N02 triples S72, and is never taken without N03.

    J01 is given for the first symptoms of R50. L04 is being launched, and is as harmless as C07.
    """
    folder, cohort = tmp_path_factory.mktemp("register"), Cohort(np.random.default_rng(3), PEOPLE)
    drugs = {code: cohort.use(0.7) for code in ("M01", "N02", "C07")} | {"J01": cohort.use(0.2, 1)}
    drugs["A02"] = cohort.use(0.1) + drugs["M01"][drugs["M01"].person % 2 == 0]
    drugs["N03"], drugs["L04"] = (
        drugs["N02"],
        cohort.use(2, 6, chance=lambda _, day: (day / DAYS).clip(0) ** 3),
    )
    events = [rows(np.arange(3), np.full(3, 500), RARE)]
    drugs["C07"] += cohort.courses(np.arange(3), np.array([490, 490, 450]))
    for code in DIAGNOSES:
        cause = drugs.get({"K92": "M01", "S72": "N02"}.get(code))
        cohort.fall_ill(
            cause and (lambda *when, on=cause: 1 + 2 * on.covers(*when)), 3 if cause else 1, 0.2, True
        )
        events.append(rows(cohort.person, cohort.day, code))
        if code == "R50":
            person, day = cohort.some_events(0.1)
            drugs["J01"] += cohort.courses(person, day - 3)
    tables = {
        "dispensings": pl.concat(
            rows(one.person, one.day, code, days_supply=one.days) for code, one in drugs.items()
        ),
        "events": pl.concat(events),
        "observation": pl.DataFrame(
            {"person_id": range(PEOPLE), "start_date": date(0), "end_date": date(DAYS - 1)}
        ),
    }
    for name, table in tables.items():
        table.with_columns(person_id=pl.format("P{}", "person_id")).write_parquet(folder / f"{name}.parquet")
    (folder / "icd.csv").write_text(
        "code,name\nK92,Bleeding <upper>\nI00-I99,Circulation\nK00-K93,Digestion\n"
    )
    return DESIGN | {
        "data": {name: {"path": str(folder / f"{name}.parquet")} for name in tables},
        "exposures": {"drug": {"each_code": True, "labels": {"M01": "NSAIDs", "M": "Muscles"}}},
        "outcomes": {
            "event": {"each_code": True, "min_informative": 1, "labels_file": str(folder / "icd.csv")}
        },
    }


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    cxo.run(study, out := tmp_path_factory.mktemp("screen") / "results")
    return out


def answer(results, drug, diagnosis):
    (found,) = results.answers.filter(exposure=f"drug_{drug}", outcome=f"event_{diagnosis}").to_dicts()
    return found


def alone(study, drugs, diagnosis, **sections):
    exposures = {code: {"codes": [code]} for code in drugs}
    return study | {"exposures": exposures, "outcomes": {"event": {"codes": [diagnosis]}}} | sections


def test_each_false_signal_has_the_caveat_of_its_cause(folder):
    results = cxo.load(folder)
    harmful, bystander = answer(results, "M01", "K92"), answer(results, "A02", "K92")
    assert harmful["ci_lower"] < 3 < harmful["ci_upper"] and harmful["bystander_of"] is None
    assert bystander["ci_lower"] > 1.5 and 0.7 < bystander["adjusted_estimate"] < 1.3
    assert (bystander["bystander_of"], bystander["caveats"]) == ("drug_M01", ["bystander"])
    assert [answer(results, drug, "S72")["caveats"] for drug in ("N02", "N03")] == [["taken_together"]] * 2
    assert "starts_before_event" in answer(results, "J01", "R50")["caveats"]
    launched = results.answers.filter(pl.col("p_fdr") <= 0.05, exposure="drug_L04")
    assert len(launched) > 10 and launched["caveats"].list.contains("most_outcomes_alike").all()
    assert results.answers["bystander_of"].count() == 1
    assert results.diagnostics.filter(diagnostic="warning")["code"].to_list() == ["screen_has_doubts"]


def test_the_adjusted_estimate_is_that_of_one_model_of_the_signals(study, folder):
    signals = cxo.load(folder).answers.filter(pl.col("p_fdr") <= 0.05, outcome="event_K92")
    drugs = [name.removeprefix("drug_") for name in signals["exposure"]]
    joint = cxo.run(
        alone(study, drugs, "K92", analysis={"mutually_adjusted": True, "estimators": ["inverse_rate"]})
    )
    assert signals["adjusted_estimate"].to_list() == pytest.approx(
        joint.answers["estimate"].to_list(), rel=1e-6
    )


def test_the_columns_of_the_whole_screen(folder):
    results = cxo.load(folder)
    answers = results.answers
    assert answers["p_fdr"].to_list() == pytest.approx(false_discovery_control(answers["p_value"]).tolist())
    assert answers["caveats"].to_list() == [
        [one.code for one in line.headline.caveats] for line in lines_of(results._tables)
    ]
    assert (answers["shrunk_estimate"].log().abs() <= answers["estimate"].log().abs() + 1e-12).all()
    assert f"The screen has {(answers['p_fdr'] <= 0.05).sum()} signals" in str(results)
    assert list((folder / "person_level").iterdir()) == []
    for ask in (lambda: results.summaries, results.periods, lambda: results.plot_timeline("P1")):
        with pytest.raises(cxo.StudyError, match="keeps nothing of any person"):
            ask()
    for ask in (results.fit, results.plot_exposure):
        with pytest.raises(cxo.StudyError, match="Write the study of a pair with `follow-up`"):
            ask()


def test_a_screen_of_drugs_for_one_outcome_marks_the_bystander_too(study, tmp_path):
    results = cxo.run(
        study | {"outcomes": {"bleed": {"codes": ["K92"]}}, "primary": {"exposure": "drug_C07"}}
    )
    assert results.answers.drop_nulls("bystander_of").select("exposure", "bystander_of").rows() == [
        ("drug_A02", "drug_M01")
    ]
    assert '"C07"' in results.follow_up(tmp_path / "primary.toml", "drug_C07").read_text()


def test_a_signal_beyond_those_that_are_probed_says_so(study):
    with patch.object(running, "MOST_SIGNALS", 2):
        signals = (
            cxo.run(study).answers.filter(pl.col("p_fdr") <= 0.05).sort("shrunk_ci_lower", descending=True)
        )
    is_unprobed = signals["caveats"].list.contains("signal_not_probed").to_list()
    assert is_unprobed == [False] * 2 + [True] * (len(signals) - 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"outcomes.event.occurrence": "all"},
        {"analysis": {"trend_controls": ["future_cases"]}},  # which needs a summary of each case
    ],
)
def test_a_pair_with_many_cases_has_the_robust_row_of_its_own_study(study, keys):
    screen = cxo.Study(**study).vary(
        {"exposures.drug.codes": ["M01"], "outcomes.event.codes": ["I20", "K92"], **keys}
    )
    one = cxo.Study(**alone(study, ["M01"], "K92", analysis={"estimators": ["mantel_haenszel"]})).vary(keys)
    found, expected = cxo.run(screen), cxo.run(one)
    assert_frame_equal(
        found.answers.filter(outcome="event_K92").select(FIGURES),
        expected.answers.select(FIGURES),
        rel_tol=1e-9,
    )
    if screen.is_summed:
        assert answer(found, "M01", "K92")["ci_method"] == "robust"
    else:
        periods = (
            results.periods(outcome=name).collect()
            for results, name in ((found, "event_K92"), (expected, "event"))
        )
        assert_frame_equal(*(one.select("person_id", "role", "period") for one in periods))


@pytest.mark.long
def test_a_store_and_workers_give_the_same_answers(study, folder, tmp_path):
    cxo.prepare(study, tmp_path / "store")
    found = cxo.run(study, store=tmp_path / "store", workers=2)
    assert_frame_equal(found.answers, cxo.load(folder).answers, rel_tol=1e-9)


@pytest.mark.parametrize(
    ("limit", "keys", "words"),
    [
        ("MOST_PAIRS", {}, "105 analyses, of 7 exposures and 15 outcomes, above the limit of 100"),
        (
            "MOST_ANALYSES",
            {"analysis": {"bootstrap": 9}},
            r"only summed by pair, which rules out bootstrap under \[",
        ),
    ],
)
def test_a_screen_that_is_too_large_is_refused_before_the_scan(study, limit, keys, words):
    with (
        patch.object(pairs, limit, 100),
        patch.object(scan, "_scan") as scanned,
        pytest.raises(cxo.StudyError, match=words),
    ):
        cxo.run(study | keys)
    assert not scanned.called


def test_the_follow_up_of_a_bystander_repeats_the_pair_and_adjusts_it(folder, tmp_path):
    arguments = (
        "follow-up",
        folder,
        tmp_path / "pair.toml",
        "--exposure",
        "drug_A02",
        "--outcome",
        "event_K92",
    )
    assert cli(*arguments).returncode == 0
    assert "is left alone" in cli(*arguments).stderr
    assert (
        'no outcome "event_K93"'
        in cli("follow-up", folder, tmp_path / "no.toml", "--outcome", "event_K93").stderr
    )
    with pytest.raises(cxo.StudyError, match=f"did not analyse drug_J01 with event_{RARE}"):
        cxo.load(folder).follow_up(tmp_path / "no.toml", "drug_J01", f"event_{RARE}")
    answers = cxo.run(tmp_path / "pair.toml").answers
    found = {row["variant"]: row for row in answers.to_dicts()}
    assert list(found) == ["main", "trend", "lag", "adjusted"]
    assert found["main"]["estimate"] == pytest.approx(answer(cxo.load(folder), "A02", "K92")["estimate"])
    assert found["adjusted"]["ci_lower"] < 1 < found["adjusted"]["ci_upper"]


def test_the_follow_up_of_a_prefix_has_only_the_codes_that_the_screen_had(study, tmp_path):
    exposures = {"drug": {"each_prefix": 1, "codes": ["N0*", "M*"], "exclude_codes": ["N03"]}}
    outcomes = {"event": {"each_prefix": 2, "code_ranges": [["I20", "I21"]]}}
    results = cxo.run(study | {"exposures": exposures, "outcomes": outcomes})
    for drug, codes in (("M", ["M*"]), ("N", ["N02"])):
        written = tomllib.loads(results.follow_up(tmp_path / f"{drug}.toml", f"drug_{drug}").read_text())
        assert (written["exposures"]["drug"]["codes"], written["outcomes"]["event"]["codes"]) == (
            codes,
            ["I20", "I21"],
        )


def test_the_export_has_the_signals_and_no_rare_diagnosis(study, tmp_path):
    coarser = {"remove": ["outcomes.event.each_code"], "outcomes": {"event": {"each_prefix": 4}}}
    small = (
        cxo.Study(**study)
        .vary({"exposures.drug.codes": ["A02", "C07", "M01"]})
        .model_dump(exclude_unset=True)
    )
    results = cxo.run(write_study(tmp_path / "study.toml", small | {"variants": {"coarser": coarser}}))
    assert f"event_{RARE}" in results.estimates["outcome"]
    exported = results.export(tmp_path / "export")
    assert not [file.name for file in exported.iterdir() if RARE[:4] in file.read_text("utf-8")]
    answers = pl.read_csv(exported / "answers.csv").filter(variant="main")
    (found,) = answers.drop_nulls("bystander_of").to_dicts()
    assert (found["exposure"], found["bystander_of"], found["caveats"]) == (
        "drug_A02",
        "drug_M01",
        "bystander",
    )
    for name in ("shrunk_estimate", "shrunk_ci_lower", "adjusted_estimate"):
        assert answers[name].drop_nulls().round(3).equals(answers[name].drop_nulls())
    page = (exported / "report.html").read_text("utf-8")
    assert "bystander of drug_M01" in page and "A signal that this copy hides is not counted" in page


TRIAGE = """addEventListener("load", () => {
  const table = document.querySelector("table.sortable");
  const [search, plain] = document.querySelectorAll("input");
  const texts = row => [...row.cells].map(cell => cell.textContent.trim());
  const shown = () => [...table.tBodies[0].rows].filter(row => row.offsetHeight).map(texts);
  const type = words => { search.value = words; search.dispatchEvent(new Event("input", {bubbles: 1})); };
  const head = [...table.querySelectorAll("button")].find(one => one.textContent == "Discordant");
  const found = {heads: [...table.tHead.rows[0].cells].map(cell => cell.textContent), first: shown()};
  for (const order of ["up", "down", "again"]) { head.click(); found[order] = shown(); }
  type("nsaids BLEEDING"); found.searched = shown();
  type(""); plain.click(); found.plain = shown();
  found.map = [...document.querySelector("table.map").rows].map(texts);
  found.requests = performance.getEntriesByType("resource").length;
  found.isTooWide = document.documentElement.scrollWidth > innerWidth;
  document.title = JSON.stringify(found);
})"""


def test_the_signals_can_be_sorted_and_searched_in_a_browser(folder, tmp_path):
    page, answers = (folder / "report.html").read_text("utf-8"), cxo.load(folder).answers
    assert len(page) < 200_000 and not re.search(r"https?:|src=|\bnan\b|None", page)
    # The page keeps its own policy, which must let its own script run.
    allowed = f"script-src 'sha256-{base64.b64encode(hashlib.sha256(TRIAGE.encode()).digest()).decode()}' "
    found = in_a_browser(
        page.replace("script-src ", allowed).replace("</body>", f"<script>{TRIAGE}</script>"), tmp_path
    )
    assert (found["requests"], found["isTooWide"]) == (0, False)

    def numbers(order, heading):
        return [float(row[found["heads"].index(heading)].replace(",", "")) for row in found[order]]

    signals = answers.filter(pl.col("p_fdr") <= 0.05)
    limits = signals["shrunk_ci_lower"].sort(descending=True).round_sig_figs(3).to_list()
    assert numbers("first", "Its lower limit")[: len(limits)] == limits
    assert (
        numbers("up", "Discordant")
        == sorted(numbers("first", "Discordant"))
        == numbers("down", "Discordant")[::-1]
    )
    assert found["again"] == found["first"]
    assert [row[:2] for row in found["searched"]] == [["drug M01 (NSAIDs)", "event K92 (Bleeding <upper>)"]]
    assert found["plain"] == [row for row in found["first"] if not row[-1]] != found["first"]

    heads, *lines = found["map"]
    of_class = answers.filter(pl.col("outcome").str.starts_with("event_I"), exposure="drug_L04")
    cell = next(line for line in lines if line[0] == "I00-I99 Circulation")[heads.index("L")]
    assert cell == f"{(of_class['p_fdr'] <= 0.05).sum()} of 11" and "M: Muscles" in page


@pytest.mark.parametrize("table", ["exposures", "outcomes"])
def test_the_export_hides_a_member_that_is_all_but_a_few_of_another_screen(table, tmp_path):
    """Of 62 cases, 20 are exposed in the control period. Two of the others have a code of their own."""
    person = np.arange(62)
    codes = pl.Series(["X11"] * 60 + ["X19"] * 2)
    data = {
        "dispensings": rows(person, np.where(person < 20, 465, 500), "", days_supply=np.ones(62, int)),
        "events": rows(person, np.full(62, 500), ""),
    }
    study = {
        "exposures": {"whole": {"each_prefix": 2}},
        "outcomes": {"whole": {"each_prefix": 2}},
        "schemes": {"weeks": {"offsets": [35]}},
    }
    study[table]["part"] = {"each_code": True}
    results = cxo.run(study, data={name: one.with_columns(code=codes) for name, one in data.items()})
    assert results.answers["case_period_only"].to_list() == [42, 40]
    assert pl.read_csv(results.export(tmp_path / "out") / "answers.csv")["estimate"].to_list() == [2.1, None]


def test_codes_that_differ_in_case_keep_their_own_names_and_follow_ups(study, tmp_path):
    read = {"M01": "bd3..", "C07": "bD3.."}
    drugs = pl.read_parquet(study["data"]["dispensings"]["path"]).with_columns(pl.col("code").replace(read))
    (tmp_path / "read.csv").write_text("code,name\nbD3..,Beta blockers\nbd3..,NSAIDs\n")
    drug = {"each_prefix": 3, "codes": list(read.values()), "labels_file": str(tmp_path / "read.csv")}
    keys = {"outcomes.event.codes": ["K92"], "data.dispensings.code_match": "exact"}
    results = cxo.run(
        cxo.Study(**study | {"exposures": {"drug": drug}}).vary(keys), data={"dispensings": drugs}
    )
    written = tomllib.loads(results.follow_up(tmp_path / "pair.toml").read_text())
    assert written["exposures"]["drug"] == {"codes": ["bd3.."], "label": "drug bd3 (NSAIDs)"}


def test_the_follow_up_of_a_concept_leaves_out_its_descendants(tmp_path):
    """Each of two diagnoses has 30 cases, and one is a kind of the other."""
    person, day = np.arange(60), np.datetime64(date(500))
    taken = day - 35 * (person % 3 == 0)
    cdm = {
        "person": {"year_of_birth": 1950, "gender_concept_id": 8507},
        "observation_period": {
            "observation_period_start_date": date(0),
            "observation_period_end_date": date(900),
        },
        "drug_exposure": {
            "drug_concept_id": 7,
            "drug_exposure_start_date": taken,
            "drug_exposure_end_date": taken,
        },
        "condition_occurrence": {"condition_concept_id": 11 + person % 2, "condition_start_date": date(500)},
    }
    (folder := tmp_path / "cdm").mkdir()
    for name, columns in cdm.items():
        pl.DataFrame({"person_id": person, **columns}).write_csv(folder / f"{name}.csv")
    (folder / "concept_ancestor.csv").write_text("ancestor_concept_id,descendant_concept_id\n11,12\n")
    study = {table: {"all": {"each_code": True}} for table in ("exposures", "outcomes")}
    results = cxo.run(study | {"omop": {"path": str(folder)}, "schemes": {"weeks": {"offsets": [35]}}})
    written = tomllib.loads(results.follow_up(tmp_path / "pair.toml", outcome="all_11").read_text())
    assert cxo.run(written | {"variants": {}}).answers["n_cases"].to_list() == [30]


def test_the_follow_up_asks_for_a_password_that_the_results_do_not_keep(folder, tmp_path):
    tables = cxo.load(folder)._tables
    events = Source(url="postgresql://me:secret@127.0.0.1/claims", table="events")
    tables = replace(tables, study=tables.study.changed(data=tables.study.data | {"events": events}))
    written = tomllib.loads(write_follow_up(tables, tmp_path / "pair.toml", None, None).read_text())
    assert written["data"]["events"]["url"] == "postgresql://me:${DATABASE_PASSWORD}@127.0.0.1/claims"
