"""Each mistake gets a short message with its place, cause and remedy, and the right exit status."""

import gzip
import json

import polars as pl
import pytest

import casecrossover as cxo
from support import claims_study, cli, dropped, long_table, row, write_study

PERSON = "1234567890123456789012345"  # longer than pytest lets a folder's name quote
FILES = {
    "rx.csv": f"person_id,date,code,days_supply\n{PERSON},2020-03-01,A,5\n2,2020-02-25,A,2\n",
    "events.csv": f"person_id,date,code\n{PERSON},2020-03-02,X\n2,2020-03-02,X\n",
}
STUDY = claims_study([]) | {
    "data": {"dispensings": {"path": "rx.csv"}, "events": {"path": "events.csv"}},
    "exposures": {"drug": {"codes": ["A"]}},
}


def attempt(folder, command="run", files=None, flags=(), **sections):
    for name, content in (FILES | (files or {})).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    out = ["--out", folder / "out"] if command == "run" else []
    return cli(command, write_study(folder / "study.toml", STUDY | sections), *out, *flags)


def assert_refused(done, status, *words):
    assert done.returncode == status, done.stderr
    assert all(word in done.stderr for word in words), done.stderr
    assert PERSON not in done.stderr + done.stdout


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"exposures": {"drug": {"grace_day": 7}}}, ["[exposures.drug]", '"grace_day"', 'mean "grace_days"']),
        ({"analysys": {}}, ['mean "analysis"']),
        ({"exposures": {"drug": {"grace_days": "7"}}}, ["grace_days is '7'", "integer"]),
        ({"exposures": {"drug": {"codes": [250.0]}}}, ["quotes"]),
        ({"exposures": {"drug": {"codes": []}}}, ["codes"]),
        ({"exposures": {"drug": {"lags": [1]}}}, ["lags does not apply to the claims design"]),
        ({"schemes": {"s": {}}}, ["[schemes.s]", "control_periods"]),
        ({"schemes": {"s": {"control_periods": 3, "offsets": [9]}}}, ["cannot be combined"]),
        ({"schemes": {"s": {"control_periods": 10**9}}}, ["100000", "limit"]),
        ({"schemes": {"s": {"control_periods": 10**4, "period_days": 10**4}}}, ["limit"]),
        ({"analysis": {"bootstrap": 10**9}}, ["bootstrap", "limit"]),
        ({"analysis": {"estimators": ["weigted"]}}, ['mean "weighted"']),
        (
            {"outcomes": {str(i): {} for i in range(400)}, "exposures": {str(i): {} for i in range(400)}},
            ["160,000 analyses"],
        ),
        ({"exposures": {"drug": {"codes": ["A" * 2_000_000]}}}, ["larger than the limit"]),
        (
            {"data": {"dispensings": {"path": "gone/*.csv"}, "events": {"path": "events.csv"}}},
            ["[data.dispensings]", "no data file"],
        ),
        ({"data": {"dispensings": {"path": "${NO_SUCH_FOLDER}/rx.csv"}}}, ["NO_SUCH_FOLDER is not set"]),
        ({"data": {"dispensings": {"path": "rx.csv"}}}, ["[data.events]"]),
        ({"data": STUDY["data"] | {"person": {"path": "rx.csv"}}}, ['mean "persons"']),
        (
            {"data": STUDY["data"] | {"events": {"path": "events.csv", "columns": {"pnr": "person_id"}}}},
            ["contract name = your name"],
        ),
        (
            {"data": STUDY["data"] | {"events": {"path": "events.csv", "date_format": "days"}}},
            ["every table or for none"],
        ),
        ({"subgroups": {"sex": {"column": "sex"}}}, ['no column "sex"']),
        ({"inclusion": {"min_age": 18}}, ["[data.persons]"]),
    ],
)
def test_a_wrong_study(tmp_path, sections, words):
    assert_refused(attempt(tmp_path, **sections), 2, *words)


@pytest.mark.parametrize(
    "flags", [["--memory-limit", "lots"], ["--threads", "0"], ["--data", "rx.csv"], ["--workers", "0"]]
)
def test_a_wrong_flag(tmp_path, flags):
    assert_refused(attempt(tmp_path, flags=flags), 2, flags[0])


def test_a_study_file_that_is_absent_or_not_toml(tmp_path):
    assert_refused(cli("validate", tmp_path / "study.toml"), 2, "cannot be read")
    (tmp_path / "study.toml").write_text('design = "claims"\n[data\n')
    assert_refused(cli("validate", tmp_path / "study.toml"), 2, "line 2")


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (
            f"\n{PERSON},31/02/2019,A,5\n",
            ["rx.csv", '1 row has no readable date in column "date"', 'line 5: "31/02/2019"', "quarantine"],
        ),
        (f"{PERSON},{PERSON},A,5\n", ["no readable date"]),
        (f"2020-01-01,{PERSON},A,5\n{PERSON},{PERSON},A,5\n", ["no readable date"]),
        (",2020-01-01,A,5\n", ["person id", "line 4"]),
        (f"{PERSON},2001-01-01,A,\n", ["missing or zero supply", "default_supply_days"]),
        (f"{PERSON},2020-01-01,A,ten\n", ['"ten"']),
        (f"{PERSON},2020-03-01,A,-6\n", ["reversal"]),
        (f"{PERSON},2020-03-01,A,-5\n" * 2, ["1 row has a reversal"]),
        (f"{PERSON},2020-03-01,A\n", ["rx.csv, line 4", "3 fields"]),
        (f"{PERSON},2020-03-01,A,5,7\n", ["rx.csv, line 4", "5 fields"]),
        (f'{PERSON},2020-03-01,"A,5\n2,2020-03-01,A,5\n', ["rx.csv, line 4"]),
    ],
)
def test_a_bad_row(tmp_path, extra, words):
    assert_refused(attempt(tmp_path, files={"rx.csv": FILES["rx.csv"] + extra}), 3, *words)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (FILES["rx.csv"].replace("date", "dato"), ['no column "date"', 'mean "dato"']),
        (FILES["rx.csv"].split("\n", 1)[1], ["no header row"]),
        (FILES["rx.csv"].replace("days_supply", "date"), ["2 columns"]),
        (FILES["rx.csv"].replace("days_supply", "other"), ["supply_days"]),
        (f"P{PERSON},31JAN2015,A,x\n", ["no header row"]),
        ("", ["empty"]),
        (FILES["rx.csv"].splitlines()[0], ["no rows"]),
        (b"PAR1 and no more", ["Parquet"]),
        (gzip.compress(FILES["rx.csv"].encode(), mtime=0)[:-12], ["cut short"]),
    ],
)
def test_a_bad_file(tmp_path, content, words):
    assert_refused(attempt(tmp_path, files={"rx.csv": content}), 3, *words)


def test_an_empty_result_names_the_step(tmp_path):
    assert_refused(
        attempt(tmp_path, outcomes={"e": {"codes": ["Y"]}}), 3, "No case is left", "Codes that do occur: X"
    )
    assert_refused(attempt(tmp_path, inclusion={"start_date": "2021-01-01"}), 3, "before the calendar range")


def test_run_checks_the_rows_that_matter_and_validate_all_at_once(tmp_path):
    files = {
        "rx.csv": FILES["rx.csv"] + f"{PERSON},never,B,5\n3,2020-01-01,A,\n3,2020-01-01,B,-1\n",
        "events.csv": FILES["events.csv"] + "3,,Y\n",
    }
    outcomes = {"e": {"codes": ["X"]}}
    assert attempt(tmp_path, files=files, outcomes=outcomes).returncode == 0
    checked = attempt(tmp_path, "validate", files, outcomes=outcomes)
    assert_refused(checked, 3, '"never"', "zero supply", "reversal", "events.csv")
    assert "2020-01-01 to 2020-03-01" in checked.stdout
    assert (
        cxo.validate(
            write_study(tmp_path / "ok.toml", STUDY),
            data={
                "dispensings": pl.read_csv(FILES["rx.csv"].encode(), infer_schema=False),
                "events": pl.read_csv(FILES["events.csv"].encode(), infer_schema=False),
            },
        )["rows"].to_list()
        == [2] * 7
    )


def test_observation_and_persons_have_contracts(tmp_path):
    files = {
        "obs.csv": "person_id,start_date,end_date\n2,2020-01-01,2019-01-01\n",
        "who.csv": "person_id,sex\n2,F\n2,M\n",
    }
    assert_refused(
        attempt(tmp_path, files=files, data=STUDY["data"] | {"observation": {"path": "obs.csv"}}),
        3,
        "end before",
    )
    data = STUDY["data"] | {"persons": {"path": "who.csv"}}
    assert_refused(
        attempt(tmp_path, files=files, data=data, subgroups={"s": {"column": "sex"}}), 3, "disagrees"
    )


PERIODS = long_table([[1, 0, 0], [0, 1, 0]] * 30)
FIRST_EVENT = (pl.col("person_id") == 0) & (pl.col("event") == 1)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (
            PERIODS.with_columns(event=pl.when(pl.col("person_id") == 0).then(1).otherwise("event")),
            "another event row",
        ),
        (PERIODS.vstack(PERIODS[1]), "repeated"),
        (PERIODS.with_columns(x=pl.when(~FIRST_EVENT).then("x")), 'no readable number in column "x"'),
        (PERIODS.with_columns(event=pl.when(FIRST_EVENT).then(2).otherwise("event")), "above 1"),
    ],
)
def test_a_faulty_person_period_fails_or_takes_the_whole_person_out(frame, words):
    study = {"design": "person_periods", "exposures": {"x": {}}}
    with pytest.raises(cxo.DataError, match=words):
        cxo.run(study, data={"person_periods": frame})
    results = cxo.run(
        study | {"data": {"person_periods": {"on_invalid": "quarantine"}}}, data={"person_periods": frame}
    )
    assert (row(results, "weighted")["n_cases"], dropped(results, "no event (time controls)")) == (59, 0)


def test_periods_far_apart_are_not_taken_for_repeats():
    results = cxo.run(
        {"design": "person_periods", "exposures": {"x": {}}},
        data={"person_periods": PERIODS.with_columns(pl.col("time") * 128)},
    )
    assert row(results, "weighted")["estimate"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("since", "frequency", "words"),
    [(5, 9000, "one unit"), (0.5, 0, "below 1"), (-1, 5, "below 0"), (None, 5, "no time since")],
)
def test_an_impossible_interview(since, frequency, words):
    study = {"design": "usual_frequency", "exposures": {"coffee": {"effect_time": 1, "total_time": 8760}}}
    with pytest.raises(cxo.DataError, match=words):
        cxo.run(
            study,
            data={
                "interviews": pl.DataFrame(
                    {"person_id": [1], "since_last_exposure": since, "frequency": frequency}
                )
            },
        )


def test_quotes_sql_markup_and_formulas_stay_text(tmp_path):
    name, column, code = "=cmd|'<script>x</script>'; --$1", 'da"te); drop table x; {{ 1 }} $1', "A' OR '1'='1"
    fills = pl.read_csv(FILES["rx.csv"].replace(",A,5", f",{code},5").encode(), infer_schema=False)
    fills.rename({"date": column}).write_parquet(tmp_path / "o'brien $1.parquet")
    data = STUDY["data"] | {"dispensings": {"path": "o'brien $1.parquet", "columns": {"date": column}}}
    assert (
        attempt(
            tmp_path, data=data, exposures={name: {"codes": [code]}}, subgroups={name: {"column": "code"}}
        ).returncode
        == 0
    )
    results = cxo.load(tmp_path / "out")
    assert results.summaries.collect().select("exposure", "person_id").rows() == [(name, PERSON)]
    assert pl.read_csv(tmp_path / "out/estimates.csv")["exposure"][0] == f"'{name}"
    assert "<script>" not in (tmp_path / "out/report.html").read_text() + results._repr_html_()


def test_json_logs(tmp_path):
    done = attempt(tmp_path, files={"rx.csv": FILES["rx.csv"] + "2,x,A,1\n"}, flags=["--log-format", "json"])
    records = [json.loads(line) for line in done.stderr.splitlines()]
    assert {record["level"] for record in records} == {"info", "warning", "error"}
    assert records[-1]["exit_status"] == 3


def test_a_row_that_is_blank_only_where_it_is_read_is_a_fault(tmp_path):
    assert_refused(
        attempt(tmp_path, files={"events.csv": "person_id,date,ward\n2,2020-03-02,a\n,,b\n"}), 3, "line 3"
    )


def test_a_birth_after_the_event_is_no_age(tmp_path):
    sections = {
        "data": STUDY["data"] | {"persons": {"path": "who.csv"}},
        "subgroups": {"age": {"age_breaks": [65]}},
    }
    done = attempt(tmp_path, files={"who.csv": "person_id,birth_date\n2,2045-03-15\n"}, **sections)
    assert "born after" in done.stderr
    assert set(cxo.load(tmp_path / "out").estimates["subgroup"]) == {"all", "age=missing"}


def test_the_quarantine_limit_counts_the_people_who_are_lost():
    frame = PERIODS.with_columns(x=pl.when((pl.col("person_id") > 5) | (pl.col("event") == 0)).then("x"))
    study = {
        "design": "person_periods",
        "exposures": {"x": {}},
        "data": {"person_periods": {"on_invalid": "quarantine"}},
    }
    with pytest.raises(cxo.DataError, match=r"10\.0% of the people"):
        cxo.run(study, data={"person_periods": frame})
