"""A real scheduler and two worker processes on loopback give the single-process result."""

import errno
import http.client
import os
import ssl
import subprocess
import sys
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import psutil
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

import casecrossover as cxo
from casecrossover.api import run as runner
from casecrossover.designs.shared import shards
from casecrossover.engine import versions
from casecrossover.engine import workers as cluster
from casecrossover.engine.resources import Resources
from casecrossover.engine.session import Session
from support import PATIENCE, cli, long, long_table, process, same_results, unprobed, write_study


@contextmanager
def loopback_cluster(workers, **options):
    options |= {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **options
        ) as local,
        Client(local, set_as_default=False, timeout=PATIENCE) as client,
    ):
        client.wait_for_workers(workers, timeout=PATIENCE)
        yield client


@pytest.fixture(scope="module")
def client():
    with loopback_cluster(2) as client:
        yield client


@contextmanager
def doomed_worker(client):
    """One more worker, which nothing restarts. The cluster's own two are left alone."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
    command += ["--no-nanny", "--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    known = set(client.nthreads())
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        client.wait_for_workers(len(known) + 1, timeout=PATIENCE)
        (address,) = set(client.nthreads()) - known
        yield address, child
    finally:
        child.kill()
        child.wait(PATIENCE)


@pytest.fixture(scope="module")
def studies(small_registry, tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("designs"), np.random.default_rng(1)
    groups = [
        long_table(random.random((300, 6)) < 0.4, is_case, 1000 * is_case, z=random.normal(size=(300, 6)))
        for is_case in (True, False)
    ]
    pl.concat(groups).drop("time").write_parquet(folder / "periods.parquet", row_group_size=500)
    pl.DataFrame(
        {"person_id": range(99), "since_last_exposure": random.exponential(4, 99), "frequency": 900}
    ).write_csv(folder / "asked.csv")
    assert cli("simulate", "series", "--out", folder / "series", "--people", 5000).returncode == 0
    claims = {
        "covariates": {"other": {"codes": ["N02*"], "stockpile": True}},
        "subgroups": {"sex": {"column": "sex"}},
        "controls": {"match": ["sex"], "age_caliper_years": 2},
        "analysis": {
            "estimators": ["weighted", "flipped_linear"],
            "trend_controls": ["none", "time_controls"],
            "bootstrap": 600,
        },
    }
    return {
        "claims": small_registry.study | claims,
        "person_periods": {
            "design": "person_periods",
            "data": {"person_periods": {"path": folder / "periods.parquet"}},
            "exposures": {"x": {}},
            "covariates": {"z": {}},
            "analysis": {"trend_controls": ["time_controls"], "bootstrap": 300},
        },
        "usual_frequency": {
            "design": "usual_frequency",
            "data": {"interviews": {"path": folder / "asked.csv"}},
            "exposures": {"coffee": {"effect_time": 1, "total_time": 8760}},
            "analysis": {"bootstrap": 2000},
        },
        "time_stratified": {
            "design": "time_stratified",
            "data": {name: {"path": folder / "series/data" / name} for name in ("series", "events")},
            "exposures": {"ozone": {"per": 10}},
            "analysis": {"bootstrap": 300, "permutations": 300},
        },
    }


@pytest.fixture(scope="module")
def in_one_thread(studies):
    return cache(lambda design: cxo.run(studies[design], threads=1))


def assert_same(one, other):
    same_results(one, other)
    assert_frame_equal(one.attrition, other.attrition)
    assert_frame_equal(one.sql("from prevalence"), other.sql("from prevalence"))
    if one.manifest["study"].get("design") != "time_stratified":
        assert_frame_equal(one.summaries, other.summaries, check_row_order=False)


@pytest.mark.parametrize("design", ["claims", *long("person_periods", "usual_frequency", "time_stratified")])
def test_workers_change_nothing_even_if_one_is_killed(client, studies, in_one_thread, design):
    """Each task is first sent to a worker that dies of it, so the other two do all the work."""

    def die_in_first_task(dask_worker):
        async def execute(*_, **__):
            os._exit(9)

        dask_worker.execute = execute

    with doomed_worker(client) as (address, child):
        client.run(die_in_first_task, workers=[address])
        submit, spread = client.submit, client.map
        there = {"workers": [address], "allow_other_workers": True}
        with patch.multiple(client, submit=partial(submit, **there), map=partial(spread, **there)):
            assert_same(cxo.run(studies[design], scheduler=client), in_one_thread(design))
        assert child.wait(PATIENCE) == 9


def test_a_worker_that_is_lost_while_it_is_checked(client, studies, in_one_thread):
    def die_when_asked():
        cluster._missing = lambda *_: os._exit(9)

    with doomed_worker(client) as (address, child):
        client.run(die_when_asked, workers=[address])
        found = cxo.run(studies["usual_frequency"], scheduler=client.scheduler.address)
        assert child.wait(PATIENCE) == 9
    assert_same(found, in_one_thread("usual_frequency"))


@pytest.mark.long
def test_a_scheduler_that_is_lost(studies):
    analyse = runner.analyse
    with loopback_cluster(1, processes=False, protocol="tcp") as client:

        def after_the_end(*arguments):
            client.cluster.close()
            return analyse(*arguments)

        with (
            patch.object(runner, "analyse", after_the_end),
            pytest.raises(cxo.CaseCrossoverError, match="scheduler was lost"),
        ):
            cxo.run(studies["usual_frequency"], scheduler=client.scheduler.address)


def test_local_workers_share_the_default_memory(tmp_path):
    def limit(resources):
        with Session(tmp_path, resources) as session:
            return Resources.parse(session.value("select current_setting('memory_limit')"), None).memory

    assert 0.5 < 4 * limit(Resources().shared_by(4)) / limit(Resources()) <= 1
    assert Resources(8_000, 8).shared_by(4) == Resources(2_000, 2)


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.long
def test_ctrl_c_with_workers_shows_no_traceback(small_registry, tmp_path):
    """A terminal sends the signal to the run and to its workers."""
    script = (
        "import os, signal, time; from casecrossover import cli\n"
        "from casecrossover.api import run as runner\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "runner.analyse = lambda *_: (os.killpg(0, signal.SIGINT), time.sleep(60))\n"
        "cli.main()"
    )
    study = write_study(tmp_path / "study.toml", small_registry.study)
    command = [sys.executable, "-c", script, "run", study, "--out", tmp_path / "out", "--workers", "2"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, start_new_session=True)
    assert done.returncode == 130 and "Traceback" not in done.stderr and "Interrupt" not in done.stderr
    assert os.listdir(tmp_path) == ["study.toml"]


@pytest.mark.parametrize("design", ["claims", "person_periods"])
@pytest.mark.parametrize("dealt", [True, False], ids=["written apart", "read again"])
def test_shards_in_one_process_change_nothing(studies, in_one_thread, design, dealt):
    whole = in_one_thread(design)
    most_rows = 8000 if design == "claims" else 1000
    with (
        patch.multiple(shards, _MOST_ROWS=most_rows, _MOST_REREADS=1 if dealt else 100),
        patch.object(shards, "deal", wraps=shards.deal) as deal,
    ):
        sharded = cxo.run(studies[design])
    assert len(deal.call_args.args[2]) > 1
    assert ("deal" in sharded.stages["stage"]) == dealt
    assert_same(sharded, whole)


@unprobed()
def test_shards_allow_for_each_fill_meeting_every_window_of_its_person(small_registry):
    def rows_planned(copies):
        schemes = {f"copy {i}": small_registry.study["schemes"]["monthly"] for i in range(copies)}
        with patch.object(shards, "plan", wraps=shards.plan) as plan:
            cxo.run(small_registry.study | {"schemes": schemes})
        return plan.call_args.args[1]

    assert rows_planned(10) == pytest.approx(10 * rows_planned(1), rel=0.3)  # people are counted roughly


def test_a_local_cluster_listens_on_loopback_only_and_serves_only_its_run(studies, in_one_thread):
    listening, analyse = [], runner.analyse

    def spy(*arguments):
        (own,) = (one.client for one in arguments if isinstance(one, cluster.Workers))
        assert all(address.startswith("tls://") for address in [own.scheduler.address, *own.nthreads()])
        assert own.security.get_listen_args("worker")["ssl_context"].verify_mode == ssl.CERT_REQUIRED
        with pytest.raises(OSError):
            Client(own.scheduler.address.replace("tls", "tcp"), timeout=0.5, set_as_default=False)
        status = http.client.HTTPConnection("127.0.0.1", own.cluster.scheduler.http_server.port)
        status.request("GET", "/info/main/workers.html")
        assert status.getresponse().status == 404
        for running in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            listening.extend(c.laddr.ip for c in running.net_connections() if c.status == "LISTEN")
        return analyse(*arguments)

    with patch.object(runner, "analyse", spy):
        found = cxo.run(studies["usual_frequency"], workers=2)
    assert set(listening) == {"127.0.0.1"}
    assert_same(found, in_one_thread("usual_frequency"))


def test_a_data_fault_on_a_worker_is_reported_as_such(client, small_registry, tmp_path):
    (tmp_path / "rx.csv").write_text(small_registry.tables["dispensings"].write_csv() + "1,2020-01-01\n")
    with pytest.raises(cxo.DataError, match="2 fields"):
        cxo.run(small_registry.study, data={"dispensings": tmp_path / "rx.csv"}, scheduler=client)


def test_a_task_that_times_out_by_itself_ends_the_run(client, tmp_path):
    def task(_):
        raise OSError(errno.ETIMEDOUT, "Connection timed out", "share/file")

    with pytest.raises(TimeoutError, match="share/file"):
        cluster.Workers(None, tmp_path, Resources(), client).compute(task, [1, 2])


def test_a_worker_with_other_versions(client, small_registry):
    run = client.run

    def older(function, *arguments, **options):
        return {
            worker: found | {"duckdb": "1.0.0"}
            for worker, found in run(function, *arguments, **options).items()
        }

    with patch.object(client, "run", older), pytest.raises(cxo.StudyError, match=r"duckdb 1\.0\.0"):
        cxo.run(small_registry.study, scheduler=client)


def test_a_worker_with_another_commit_of_the_same_version(client, small_registry):
    message = (
        rf"casecrossover {cxo.__version__} \(source {versions.source_digest()}\), not .*\(source edited\)"
    )
    with (
        patch.object(versions, "source_digest", lambda: "edited"),
        pytest.raises(cxo.StudyError, match=message),
    ):
        cxo.run(small_registry.study, scheduler=client)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs a path that differs between processes")
def test_a_path_that_workers_cannot_see(client, small_registry, tmp_path):
    import fcntl

    small_registry.tables["dispensings"].write_parquet(tmp_path / "rx.parquet")
    with (tmp_path / "rx.parquet").open() as file, open(fcntl.fcntl(file, fcntl.F_DUPFD, 900)) as private:
        data = {"dispensings": f"/proc/self/fd/{private.fileno()}"}
        with pytest.raises(cxo.StudyError, match="cannot see"):
            cxo.run(small_registry.study, data=data, scheduler=client)


@pytest.mark.parametrize(
    ("protocol", "words"), [("tcp", "no Dask scheduler answers"), ("tls", "TLS__CA_FILE")]
)
def test_an_unreachable_scheduler(small_registry, protocol, words):
    import socket

    with socket.socket() as silent, patch.object(cluster, "_PATIENCE", 1):
        silent.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(cxo.StudyError, match=words):
            cxo.run(small_registry.study, scheduler=f"{protocol}://127.0.0.1:{silent.getsockname()[1]}")


def test_a_plain_run_loads_no_cluster_and_help_loads_no_engine(small_registry, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")

    def imported(*arguments):
        done = process(*arguments)
        assert done.returncode == 0
        return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}

    assert not imported("--help") & {"duckdb", "polars", "numpy", "pydantic", "rich"}
    study = write_study(tmp_path / "study.toml", small_registry.study | {"analysis": {"bootstrap": 1000}})
    assert not imported("run", study, "--out", tmp_path / "out", "--no-report") & {
        "casecrossover.inputs.sources.store",
        "distributed",
        "matplotlib",
        "scipy.stats",
    }
