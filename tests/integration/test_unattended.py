"""Scheduled runs: nothing is lost to a kill, a full disk or a second run, and nothing is done twice."""

import os
import shutil
import signal
import subprocess
from unittest.mock import patch

import polars as pl
import pytest

import casecrossover as cxo
from casecrossover.engine import folders
from doomed_runs import doomed, limit_files, signal_at
from support import PATIENCE, cli, process, same_results, unprobed, write_study

pytestmark = pytest.mark.new_databases

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def earlier(small_registry, tmp_path_factory):
    out = tmp_path_factory.mktemp("earlier") / "out"
    cxo.run(small_registry.study | {"schemes": {"earlier": {"control_periods": 9}}}, out)
    return out


@pytest.fixture
def job(small_registry, earlier, tmp_path):
    """The arguments of a run whose folder holds the results of another study."""
    out = shutil.copytree(earlier, tmp_path / "work" / "out")
    return [
        "run",
        write_study(tmp_path / "study.toml", small_registry.study),
        "--out",
        out,
        "--temp-dir",
        tmp_path / "temp",
    ]


def schemes_in(out):
    results = cxo.load(out)
    (scheme,) = {
        *results.estimates["scheme"],
        *results.summaries.collect()["scheme"],
        *results.cases.collect()["scheme"],
    }
    return scheme


@unprobed()
def assert_next_run_succeeds_and_tidies(job):
    assert cli(*job, "--no-report").returncode == 0
    assert schemes_in(job[3]) == "monthly"
    assert os.listdir(job[3].parent) == ["out"]
    assert not os.listdir(job[5])


@posix_only
@pytest.mark.parametrize(
    ("owner", "name", "expected"),
    [
        ("casecrossover.designs.claims.scan", "_write", "earlier"),
        ("casecrossover.api.run", "analyse", "earlier"),
        ("casecrossover.results.folder", "write_manifest", "earlier"),
        ("casecrossover.engine.folders", "_swap", "earlier"),
        ("", "between_renames", "earlier"),
        ("casecrossover.api.run", "results_of", "monthly"),
    ],
)
def test_a_kill(job, owner, name, expected):
    killed = doomed(job, signal_at, owner, name, signal.SIGKILL)
    assert killed.returncode == -signal.SIGKILL
    assert schemes_in(job[3]) == expected
    assert_next_run_succeeds_and_tidies(job)


@posix_only
def test_a_polite_kill_tidies_at_once(job):
    assert doomed(job, signal_at, "casecrossover.api.run", "analyse", signal.SIGTERM).returncode == 143
    assert (os.listdir(job[3].parent), os.listdir(job[5]), schemes_in(job[3])) == (["out"], [], "earlier")


@posix_only
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_disk_that_takes_no_more(job, share):
    room = int(share * (job[3] / "person_level" / "cases.parquet").stat().st_size)
    done = doomed(job, limit_files, room)
    assert done.returncode == 1 and "disk is full" in done.stderr and "Traceback" not in done.stderr
    assert schemes_in(job[3]) == "earlier"
    assert_next_run_succeeds_and_tidies(job)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(("rows", "columns"), [(100_000, 2), (1, 400)], ids=["in the data", "in a header"])
def test_a_disk_that_fills_inside_a_parquet_file(rows, columns):
    table = pl.LazyFrame({f"c{i}": range(rows) for i in range(columns)})
    with pytest.raises(cxo.CaseCrossoverError, match="disk is full"), folders.plain_errors():
        table.sink_parquet("/dev/full", compression="lz4", statistics=False)


@pytest.mark.long
def test_a_real_disk_that_fills_at_each_stage(small_registry, earlier, tmp_path):
    if (
        not shutil.which("mount")
        or subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path],
            capture_output=True,
            timeout=PATIENCE,
        ).returncode
    ):
        pytest.skip("mounting a small disk needs root")
    try:
        shutil.copytree(earlier, tmp_path / "out")
        (tmp_path / "filler").write_bytes(bytes(shutil.disk_usage(tmp_path).free))
        failures = 0
        while schemes_in(tmp_path / "out") == "earlier":
            try:
                cxo.run(small_registry.study, tmp_path / "out")
            except cxo.CaseCrossoverError as error:
                assert "disk is full" in str(error)
                failures += 1
            assert sorted(os.listdir(tmp_path)) == ["filler", "out"]
            os.truncate(tmp_path / "filler", (tmp_path / "filler").stat().st_size - 16_384)
        assert failures > 5
    finally:
        subprocess.run(["umount", "-l", tmp_path], check=True, timeout=PATIENCE)


def test_a_second_run_on_the_same_folder_is_turned_away(job):
    with folders.claim(job[3], "results") as first:
        second = process(*job)
        assert second.returncode == 1 and "another run" in second.stderr
        assert first.staging.exists()
    assert_next_run_succeeds_and_tidies(job)


def test_another_kind_of_folder_is_never_overwritten(job, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/manifest.json").write_text("{}")
    for command in (job[:2], ["demo"], ["simulate", "cyclic"]):
        assert cli(*command, "--out", tmp_path / "thesis").returncode == 2
    assert (
        cli("export", job[3], tmp_path / "thesis").returncode == cli("export", job[3], job[3]).returncode == 2
    )
    assert os.listdir(tmp_path / "thesis") == ["manifest.json"]


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_users_own_files_stay_in_the_folder(job, can_swap):
    (job[3] / "notes").mkdir()
    (job[3] / "notes/todo.txt").write_text("mine")
    with patch.object(folders, "_swap", folders._swap if can_swap else lambda *_: False):
        assert_next_run_succeeds_and_tidies(job)
    assert (job[3] / "notes/todo.txt").read_text() == "mine"


@unprobed()
def test_unchanged_work_is_not_repeated(small_registry, tmp_path, monkeypatch):
    monkeypatch.setenv("EXTRACT", str(tmp_path))
    small_registry.tables["events"].write_ipc(tmp_path / "events.arrow")
    study = small_registry.study | {
        "data": small_registry.study["data"] | {"events": {"path": "${EXTRACT}/events.arrow"}}
    }

    def steps(study, *flags):
        file = write_study(tmp_path / "study.toml", study)
        done = cli("run", file, "--out", tmp_path / "out", "--no-report", *flags)
        assert done.returncode == 0 and "weighted" in done.stdout
        return {word for word in ("Converting", "Scanning") if word in done.stderr}

    assert steps(study) == {"Converting", "Scanning"}
    assert steps(study) == set()
    assert steps(study := study | {"analysis": {"seed": 2}}) == {"Scanning"}
    assert steps(study, "--force") == {"Converting", "Scanning"}
    (tmp_path / "out/estimates.csv").unlink()
    assert steps(study) == {"Scanning"}

    before = (tmp_path / "events.arrow").stat()
    small_registry.tables["events"].with_columns(pl.col("person_id") + 1).write_ipc(tmp_path / "events.arrow")
    os.utime(tmp_path / "events.arrow", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert steps(study) == {"Converting", "Scanning"}
    assert steps(study, "--data", f"events={small_registry.study['data']['events']['path']}") == {"Scanning"}


def test_the_manifest_repeats_the_run(small_registry, tmp_path):
    (tmp_path / "codes.txt").write_text("M01AH01\n")
    sections = {
        "exposures": {"drug": {"codes_file": "codes.txt"}},
        "inclusion": {"end_date": "2019-06-30"},
        "analysis": {"bootstrap": 99, "seed": 7},
    }
    first = cxo.run(write_study(tmp_path / "study.toml", small_registry.study | sections), tmp_path / "one")
    (tmp_path / "codes.txt").unlink()
    same_results(cxo.run(tmp_path / "one/manifest.json"), first)


def test_replaced_results_are_not_mixed_with_their_successors(job):
    earlier = cxo.load(job[3])
    assert cli(*job).returncode == 0
    with pytest.raises(cxo.CaseCrossoverError, match="replaced"):
        earlier.summaries.collect()
