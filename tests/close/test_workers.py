"""Runs on real Dask workers, each a process of its own."""

import os
import socket
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

import valuation
from tests.databases import PASSWORD
from tests.small_book import DATE, REQUEST, policies, rows, stock, two_runs, valued
from tests.small_close import write_close
from valuation.analysis.parts import Pool
from valuation.close import workers_cluster
from valuation.close.demo import OPENING, lay_out
from valuation.close.ranges import value_rows
from valuation.close.valuing import run_valuation
from valuation.close.workers_cluster import local_cluster, pool_on
from valuation.close.workers_task import Job, Task, spread_over, work_on
from valuation.errors import InputError
from valuation.store.database import open_database
from valuation.store.failures import DatabaseError
from valuation.store.results import load_results, load_totals

pytestmark = pytest.mark.xdist_group("dask")
RUN = ("run", "--date", DATE, "--basis", "flat", "--format", "json")


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as connected:
        yield connected


def test_each_policy_has_the_same_result_on_workers_as_in_one_process(
    cli, database, tmp_path, client
):
    """One start of workers is enough here. tests/flows has them started for PostgreSQL."""
    where = ("--workers", 2) if database.is_sqlite else ("--cluster", client.scheduler.address)
    lay_out(tmp_path)
    cli("basis", "load", "basis.toml")
    for product in ("renta", "capital", "integral"):
        cli("product", "load", f"{product}.toml")
    cli("policies", "generate", 501, "--date", OPENING, "-o", "book.csv")
    cli("policies", "load", "book.csv", "--date", OPENING)
    run = ("run", "--date", OPENING, "--basis", "demo", "--format", "json")
    alone, spread = cli(*run).json, cli(*run, *where).json
    assert spread["policies"] == 501
    assert_frame_equal(
        load_results(database, spread["run_id"]),
        load_results(database, alone["run_id"]),
        check_exact=True,
    )


def test_an_existing_cluster_values_a_run_and_is_left_running(cli, database, client):
    # Commutation takes no policy with a rate of its own, and the last three are about to end.
    births = [date(1966, 3, 15)] * 7 + [date(1957, 2, 1)] * 3
    stock(database, policies(10, birth_date=births, technical_rate=[None] * 2 + [0.0] * 8))
    outcome = cli(*RUN, "--cluster", client.scheduler.address)
    assert outcome.json["reserve"] == pytest.approx(55_000)
    counts = [outcome.json[f"method_{name}"] for name in ("commutation", "tabulated", "exact")]
    assert counts == [2, 5, 3]
    assert outcome.json["method_annual"] == 0
    assert len(client.nthreads()) == 2


def test_every_analysis_is_the_same_on_workers_as_in_one_process(cli, client, monkeypatch):
    applied = []

    def noted(client, slots, work, parts, apply=workers_cluster._in_order):
        applied.append(len(parts))
        return apply(client, slots, work, parts)

    monkeypatch.setattr(workers_cluster, "_in_order", noted)
    client.wait_for_workers(2)
    with open_database() as database:
        two_runs(database)
    Path("floor.toml").write_text("floor = true\n")
    for command in (
        ("project", "--run", 1),
        ("stress", "--run", 1, "--scenarios", "solvency2", "--capital"),
        ("risk", "--run", 1),
        ("risk", "--run", 1, "--by-policy"),
        ("duration", "--run", 1),
        ("provision", "--run", 1, "--rules", "floor.toml"),
        ("runs", "reproduce", 1),
        ("movement", 1, 2),
        ("experience", 1, 2),
    ):
        alone, spread = (
            pl.read_csv(cli(*command, "--format", "csv", *where).out.encode())
            for where in ((), ("--cluster", client.scheduler.address))
        )
        assert_frame_equal(spread, alone, rel_tol=1e-9, abs_tol=1e-6)
    assert applied == [2] * 10  # A reproduction goes through the provision too.

    with open_database() as database:
        found = valuation.explain_movement(database, 1, 2, cluster=client.scheduler.address)
        assert found.steps["amount"].sum() == pytest.approx(-19_000)
        top = f'cluster = "{client.scheduler.address}"'
        close = write_close(Path(), DATE, top=top, valuation='purpose = "other"\nrunoff = "year"')
        valuation.close_period(database, close, DATE)
    assert len(applied) == 10 + 3


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [one for process in processes for one in process.net_connections()]
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}


def test_a_killed_workers_policies_are_valued_once_by_another(database, client):
    stock(database, policies(24))
    client.wait_for_workers(2)
    victim = psutil.Process(min(client.run(os.getpid).values()))

    def spread(inputs, ranges):
        outcomes = spread_over(pool_on(client, 2), inputs, ranges)
        yield next(outcomes)
        victim.kill()
        yield from outcomes

    run = run_valuation(database, REQUEST, spread=spread, chunk_rows=3)
    stored = load_results(database, run.id)["reserve"].to_list()
    assert stored == pytest.approx([1000 * number for number in range(1, 25)])
    assert load_totals(database, run.id)["reserve"].sum() == pytest.approx(300_000)
    client.wait_for_workers(2)
    assert victim.pid not in client.run(os.getpid).values()


def test_a_policy_that_a_worker_cannot_value_is_named_and_no_run_is_kept(cli, database, client):
    stock(database, policies(4, state=["healthy", "sick", "healthy", "retired"]))
    outcome = cli(*RUN, "--cluster", client.scheduler.address)
    assert (outcome.code, "policy P4" in outcome.err) == (2, True)
    assert rows(database, "SELECT * FROM bi_runs") == rows(database, "SELECT * FROM reserves") == []


def test_a_worker_refuses_other_code_and_another_database(sqlite_url, tmp_path):
    with open_database(sqlite_url) as database, open_database(f"{tmp_path}/other.db") as other:
        # Times are kept to the second, within which both runs may have started.
        run = replace(valued(database), started_at=valued(other).started_at - timedelta(hours=1))
    with pytest.raises(InputError, match="the same release"):
        Task(list, code_version="0.1")()
    for elsewhere in (other.location, f"{tmp_path}/absent.db"):
        with pytest.raises(DatabaseError, match="does not find this run"):
            work_on(Job(run, elsewhere), value_rows, range(1, 4))
    assert not (tmp_path / "absent.db").exists()


def test_what_dask_would_log_of_a_task_holds_no_password():
    assert PASSWORD not in repr(Job(None, f"postgresql://ana:{PASSWORD}@127.0.0.1/book"))


def test_a_cluster_that_does_not_answer_is_said_so(cli, sqlite_url, monkeypatch):
    monkeypatch.setattr("valuation.close.workers_cluster.CONNECT_SECONDS", 0.2)
    with open_database(sqlite_url) as database, socket.socket() as silent:
        stock(database)
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        outcome = cli(*RUN, "--db", sqlite_url, "--cluster", address)
    assert (outcome.code, f"no Dask scheduler answers at {address}" in outcome.err) == (1, True)


@pytest.mark.parametrize(("lost", "told"), [(False, "has no worker"), (True, "was lost")])
def test_a_run_fails_rather_than_wait_for_ever_on_a_cluster(sqlite_url, monkeypatch, lost, told):
    monkeypatch.setattr("valuation.close.workers_cluster.DESERTED_SECONDS", 1)
    monkeypatch.setattr("valuation.close.workers_cluster.LOOK_SECONDS", 0.1)
    with open_database(sqlite_url) as database, local_cluster(0) as client:
        stock(database)

        def spread(inputs, ranges):
            if lost:
                client.cluster.close()
            return spread_over(pool_on(client, 2), inputs, ranges)

        with pytest.raises(ConnectionError, match=told):
            run_valuation(database, REQUEST, spread=spread)
        assert rows(database, "SELECT status FROM bi_runs") == [("failed",)]


def test_workers_without_dask_name_the_extra(cli, monkeypatch):
    monkeypatch.setattr("valuation.close.workers.find_spec", lambda name: None)
    outcome = cli(*RUN, "--workers", 2)
    assert (outcome.code, "ltc-valuation[dask]" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("count", "slots", "size"), [(1, 4, 1), (100_001, 2, 50_001), (600_000, 2, 150_000)]
)
def test_workers_get_equal_shares(count, slots, size):
    assert Pool(slots=slots).part_size(count, 250_000) == size
