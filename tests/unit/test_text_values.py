"""Values in text files are read as written, or refused. None is guessed at."""

import datetime
import gzip

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casecrossover as cxo
from casecrossover.engine.resources import Resources
from casecrossover.engine.session import Session
from casecrossover.inputs.formats.base import Conversions
from casecrossover.inputs.opening import Opener, Request
from casecrossover.inputs.rows import relation
from casecrossover.inputs.sources.files import Files
from casecrossover.notices import Warnings
from casecrossover.study.sources import Source
from support import long_table


def read(folder, content, **keys):
    """The dispensings table of this text, as the pipeline sees it."""
    (folder / "rx.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with Session(folder, Resources()) as session:
        opener = Opener(session, Conversions(folder), Warnings())
        source = Files("dispensings", Source(path="rx.csv", **keys), [folder / "rx.csv"], {})
        table = opener.open(source, Request("dispensings"))
        return session.frame(f"from {relation(table, numbered=True)} order by _row")


def test_day_first_is_settled_by_the_last_row_of_a_long_file(tmp_path):
    early = "person_id,date\n" + "1,02/01/1970\n" * 30_000
    assert read(tmp_path, early + "1,13/01/1970\n")["date"][0] == 1
    assert read(tmp_path, early + "1,01/13/1970\n")["date"][0] == 31
    assert read(tmp_path, early, date_format="%m/%d/%Y")["date"][0] == 31
    for content in (early, early + "1,13/01/1970\n1,01/13/1970\n"):
        with pytest.raises(cxo.DataError, match="date_format"):
            read(tmp_path, content)


@pytest.mark.parametrize(
    "date",
    ["2019-02-30", "31/02/2019", "15-01-02", "2015111", "42035", "infinity", "2015-01-31x", "0001-01-01"],
)
def test_no_guess_is_made_at_a_bad_date(tmp_path, date):
    assert read(tmp_path, f"person_id,date\n1,{date}\n")["fault"][0] is not None


@pytest.mark.parametrize("keys", [{}, {"date_format": "%d/%m/%Y"}])
@pytest.mark.parametrize("word", ["infinity", "-infinity", "epoch"])
def test_a_word_is_no_date(tmp_path, word, keys):
    rows = read(tmp_path, f"person_id,date\n1,31/01/2020\n2,{word}\n", **keys)
    assert rows["fault"].is_null().to_list() == [True, False]


@pytest.mark.parametrize("number", ["1.234", "1,234", "1 234", "1.234,5", "inf", "1_0", "0x10"])
def test_no_guess_is_made_at_a_doubtful_number(tmp_path, number):
    assert read(tmp_path, f"person_id;date;quantity\n1;2020-01-01;{number}\n")["fault"][0] is not None


def test_a_thousand_is_not_read_as_one_day(tmp_path):
    assert read(tmp_path, "person_id;date;days_supply\n1;2020-01-01;1.000\n")["fault"][0] is not None
    assert (
        read(tmp_path, "person_id;date;quantity\n1;2020-01-01;1,234\n", decimal=",")["quantity"][0] == 1.234
    )


def test_an_id_that_a_spreadsheet_has_rounded_is_a_fault(tmp_path):
    assert read(tmp_path, "person_id,date\n1.23457E+17,2020-01-01\n")["fault"][0] is not None


def test_the_encoding_key_settles_doubt(tmp_path):
    content = "person_id,date,code\n1,2020-01-01,表\n".encode("cp932")
    assert read(tmp_path, content, encoding="shift-jis")["code"][0] == "表"
    with pytest.raises(cxo.DataError, match="encoding"):
        read(tmp_path, content)


ids = st.from_regex(r"0{0,3}[1-9][0-9]{0,24}|[A-Z][0-9A-F]{15}", fullmatch=True)
records = st.tuples(
    ids,
    st.dates(datetime.date(1900, 1, 1), datetime.date(2099, 1, 1)),
    st.from_regex(r"[0-9]{1,20}|[A-Z][0-9]{2}[;,|\"']?[A-Z]", fullmatch=True),
    st.none() | st.integers(0, 10**6).map(lambda cents: cents / 100),
)


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(
    rows=st.lists(records, max_size=15),
    order=st.permutations(["person_id", "date", "code", "quantity", "note"]),
    separator=st.sampled_from(",;\t|"),
    decimal_comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp932"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    date_format=st.sampled_from(["%F", "%Y%m%d", "%d%b%Y", "%d.%m.%Y", "%-m/%-d/%Y", "%Y/%m/%d"]),
    quote_style=st.sampled_from(["necessary", "always"]),
    missing=st.sampled_from(["", "NA", ".", "NULL"]),
    title=st.sampled_from(["", "Extract", "A; B, C"]),
    compress=st.booleans(),
)
@pytest.mark.long
def test_random_tables_in_random_dialects(
    tmp_path_factory,
    rows,
    order,
    separator,
    decimal_comma,
    encoding,
    line_end,
    date_format,
    quote_style,
    missing,
    title,
    compress,
):
    rows = [("1", datetime.date(2020, 1, 31), "A", 0.5), *rows]
    frame = pl.DataFrame(rows, ["person_id", "date", "code", "quantity"], orient="row")
    text = (
        frame.with_columns(note=pl.lit("ひらがな" if encoding == "cp932" else "blåbær"))
        .select(order)
        .write_csv(
            separator=separator,
            decimal_comma=decimal_comma,
            line_terminator=line_end,
            date_format=date_format,
            quote_style=quote_style,
            null_value=missing,
        )
    )
    content = ((title and title + 2 * line_end) + text).encode(encoding)
    found = read(tmp_path_factory.mktemp("dialect"), gzip.compress(content) if compress else content)
    assert found["fault"].null_count() == len(rows)
    assert found.select("person_id", pl.col("date").cast(pl.Date), "code", "quantity").rows() == rows


@pytest.mark.parametrize("negative", ["1.5-", "(1.5)"])
def test_an_accountants_negative_is_a_fault_and_no_category(negative):
    frame = long_table([[1, 0], [0, 1]]).with_columns(z=pl.Series(["2.5", negative] * 2))
    study = {"design": "person_periods", "exposures": {"x": {}}, "covariates": {"z": {}}}
    with pytest.raises(cxo.DataError, match='no readable number in column "z"'):
        cxo.run(study, data={"person_periods": frame})
