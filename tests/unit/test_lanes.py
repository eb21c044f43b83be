"""Light studies run side by side, and each runs again only the statements whose inputs have changed."""

import threading

import polars as pl
import pytest

from casecrossover.engine.lanes import in_lanes
from casecrossover.engine.resources import Resources
from casecrossover.engine.reuse import Reuse
from casecrossover.engine.session import Session
from casecrossover.engine.sql import parquet
from support import PATIENCE

DRAWN = "select sum(day) as days, uuid() as mark from days"  # whose mark shows whether it ran again


@pytest.fixture
def session(tmp_path):
    with Session(tmp_path, Resources(memory=2 * 10**9, threads=2)) as opened:
        yield opened


@pytest.fixture
def reusing(session):
    session.reuse = Reuse()
    session.create("days", "select range as day from range(4)")
    return session


def test_a_statement_on_the_same_tables_is_not_run_again(reusing):
    first = reusing.rows(DRAWN)
    assert reusing.create("days", "select range as day from range(4)") == 4
    assert reusing.rows(DRAWN) == first


@pytest.mark.parametrize(
    ("change", "days"),
    [
        (lambda session: session.create("days", "select 9 as day"), 9),
        (lambda session: session.append("days", "select 9"), 15),
        (lambda session: session.rows("delete from days where day = 3"), 3),
        (lambda session: session.define("days", {"day": "integer"}, [(7,)]), 7),
    ],
)
def test_any_change_of_a_table_reaches_all_that_follows_from_it(reusing, change, days):
    def total():
        reusing.create("total", DRAWN)
        return reusing.value("select days from (select 1), total")

    assert total() == 6
    change(reusing)
    assert total() == days
    reusing.create("days", "select range as day from range(4)")
    assert total() == 6


def test_a_table_that_was_dropped_or_reads_itself_is_made_again(reusing):
    reusing.drop("days")
    reusing.create("days", "select range as day from range(4)")
    for _ in range(2):
        reusing.create("days", "select day + 1 as day from days")
    assert reusing.value(DRAWN) == 2 + 3 + 4 + 5


def test_a_file_or_a_view_that_changes_is_read_again(reusing, tmp_path):
    for day in (1, 2):
        reusing.write(f"select {day} as day", file := tmp_path / "days.parquet")
        reusing.name("viewed", f"select {day}")
        assert reusing.frame(f"from {parquet(file)}").equals(pl.DataFrame({"day": [day]}))
        assert reusing.value("from viewed") == day


def test_jobs_run_at_once_and_give_their_results_in_order(session):
    meeting = threading.Barrier(2, timeout=PATIENCE)

    def job(number, own):
        meeting.wait()
        return own.rows(f"select {number}", f"job_{number}")[0][0]

    with in_lanes(session, [lambda own, i=i: job(i, own) for i in range(4)]) as results:
        assert list(results) == [0, 1, 2, 3]
    assert {f"job_{i}" for i in range(4)} <= session.stages.keys()


def test_the_first_jobs_error_is_raised_and_stops_the_others(session):
    started = threading.Event()

    def failing(own):
        assert started.wait(PATIENCE)
        raise ValueError("of the first")

    def endless(own):
        started.set()
        while True:
            own.rows("select uuid(), sum(range) from range(100_000_000_000)")

    with (
        pytest.raises(ValueError, match="of the first"),
        in_lanes(session, [failing, endless] * 2) as results,
    ):
        list(results)
    assert not any(one.name.startswith("casecrossover-lane") for one in threading.enumerate())


@pytest.mark.parametrize("resources", [Resources(threads=1), Resources(memory=1_900_000_000, threads=4)])
def test_one_thread_or_little_memory_allows_one_lane(tmp_path, resources):
    with Session(tmp_path, resources) as session, in_lanes(session, [lambda own: own] * 8) as used:
        assert [own.resources for own in set(used)] == [resources]


def test_the_allotment_of_a_slurm_job_bounds_the_lanes_too(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    with Session(tmp_path, Resources()) as session, in_lanes(session, [lambda own: own] * 8) as used:
        assert len(set(used)) == 1


def test_a_large_table_is_freed_although_it_could_be_reused(reusing):
    reusing.create("many", "from range(300_000)")
    reusing.create("fewer", "from range(30_000)")
    reusing.free("many", "fewer")
    assert set(reusing.rows("select table_name from duckdb_tables()")) == {("days",), ("fewer",)}
