import multiprocessing
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier

import pytest

from tests.databases import PASSWORD
from tests.small_book import DATE, REQUEST, TOTAL, extract_of, policies, rows, scalar, stock, valued
from valuation.close import valuing
from valuation.close.inputs import run_inputs
from valuation.close.ranges import value_rows, write_rows
from valuation.close.valuing import in_this_process, run_valuation
from valuation.store.database import open_database
from valuation.store.failures import DatabaseError
from valuation.store.lifecycle import fail_abandoned_runs
from valuation.store.locks import run_lock
from valuation.store.snapshots import save_snapshot

RUN = ("run", "--date", str(DATE), "--basis", "flat")
STATUSES = "SELECT status, version FROM bi_runs ORDER BY run_id"
SHOWN = "SELECT count(*), sum(reserve) FROM bi_reserves"


@pytest.fixture
def victims():
    pytest.importorskip("resource", reason="these faults are made with POSIX signals and limits")
    from tests.store import victims

    return victims


def exit_code_of(target, *arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["valuation.close.valuing", "valuation.cli.main", "psycopg", "pytest"]
    )
    child = context.Process(target=target, args=arguments)
    child.start()
    child.join()
    return child.exitcode


def once_the_server_has_noticed(database):
    """PostgreSQL frees a dead client's locks a moment after its death."""
    held = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"
    while not database.is_sqlite and scalar(database, held):
        time.sleep(0.01)


def pausing(at_each_range):
    def spread(inputs, ranges):
        for outcome in in_this_process(inputs, ranges):
            yield outcome
            at_each_range()

    return spread


@pytest.mark.parametrize(
    "step", ["snapshots:write_frame", "snapshots:show_own_columns", "versions:record"]
)
def test_a_killed_load_leaves_nothing_and_the_next_load_works(
    victims, database_url, database, step
):
    stock(database)
    code = exit_code_of(victims.killed_after, f"valuation.store.{step}", victims.load, database_url)
    assert code == -signal.SIGKILL
    assert rows(database, "SELECT snapshot_id, count(*) FROM policies GROUP BY 1") == [(1, 3)]
    assert victims.load(database).version == 2


@pytest.mark.parametrize(
    ("step", "left"),
    [
        ("store.lifecycle:_insert", []),
        ("close.valuing:running_inputs", [("failed", None)]),
        ("close.valuing:write_results", [("failed", None)]),
        ("close.valuing:write_totals", [("failed", None)]),
        ("close.valuing:complete_run", [("failed", None)]),
    ],
)
def test_a_killed_run_shows_no_result_and_the_next_run_marks_it_failed(
    victims, database_url, database, step, left
):
    inputs = run_inputs(database, valued(database).id)
    run = partial(victims.run, [value_rows(inputs, each) for each in inputs.snapshot.row_ranges(2)])
    code = exit_code_of(victims.killed_after, f"valuation.{step}", run, database_url)
    assert code == -signal.SIGKILL
    assert rows(database, SHOWN) == [(3, pytest.approx(TOTAL))]
    once_the_server_has_noticed(database)
    run_valuation(database, REQUEST)
    assert rows(database, STATUSES) == [("complete", 1), *left, ("complete", 2)]
    assert scalar(database, "SELECT count(*) FROM reserves") == 6


def test_a_run_in_progress_blocks_no_reader_and_is_not_taken_for_abandoned(database_url, database):
    seen = []

    def look():
        with open_database(database_url) as other:
            fail_abandoned_runs(other)
            seen.append((rows(other, STATUSES)[-1], rows(other, SHOWN)[0][0]))

    valued(database)
    run_valuation(database, REQUEST, spread=pausing(look), chunk_rows=2)
    assert seen == [(("running", None), 3)] * 2


def test_two_runs_and_two_loads_at_once_get_a_version_each(database):
    stock(database)
    together = Barrier(2)

    def load_and_run(count):
        together.wait()
        saved = save_snapshot(database, extract_of(policies(count)), DATE)
        together.wait()
        return saved.version, run_valuation(database, REQUEST).version

    with ThreadPoolExecutor(2) as pool:
        snapshots, runs = zip(*pool.map(load_and_run, (4, 5)), strict=True)
    assert (sorted(snapshots), sorted(runs)) == ([2, 3], [1, 2])


def test_two_first_uses_at_once_make_one_schema(postgres_server):
    url = postgres_server.new_database()
    with ThreadPoolExecutor(2) as pool:
        opened = list(pool.map(open_database, [url, url]))
    for database in opened:
        with database:
            assert scalar(database, "SELECT count(*) FROM pseudonym_key") == 1


def test_ctrl_c_fails_the_run_without_a_traceback(cli, database, monkeypatch):
    stock(database)
    with monkeypatch.context() as patch:
        patch.setattr(valuing, "write_totals", lambda *_: signal.raise_signal(signal.SIGINT))
        # A process that was started in the background inherits an ignored SIGINT.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        stopped = cli(*RUN)
        signal.signal(signal.SIGINT, before)
    assert (stopped.code, stopped.err) == (1, "Error: interrupted. Nothing is half stored.\n")
    assert rows(database, "SELECT status, error FROM bi_runs") == [("failed", "interrupted")]
    assert scalar(database, "SELECT count(*) FROM reserves") == 0
    assert cli(*RUN, "--format", "json").json["version"] == 1


def test_a_restart_of_postgres_fails_the_run_and_removes_what_its_workers_wrote(
    postgres_server, postgres_url
):
    def workers(inputs, ranges):
        yield write_rows(database, inputs.run.id, value_rows(inputs, ranges[0]))
        postgres_server.stop()
        yield value_rows(inputs, ranges[1])

    with open_database(postgres_url) as database:
        valued(database)
        try:
            with pytest.raises(DatabaseError, match="not available") as failed:
                run_valuation(database, REQUEST, spread=workers, chunk_rows=2)
        finally:
            postgres_server.start()
        assert failed.value.passing
        assert rows(database, SHOWN) == [(3, pytest.approx(TOTAL))]
        run_valuation(database, REQUEST)
        assert rows(database, STATUSES) == [("complete", 1), ("failed", None), ("complete", 2)]
        assert scalar(database, "SELECT count(*) FROM reserves") == 6


def test_a_full_disk_under_sqlite_is_named_and_loses_nothing(victims, sqlite_url, tmp_path):
    with open_database(sqlite_url) as database:
        valued(database)
        stock(database, policies(10_000))
    errors = tmp_path / "errors"
    assert exit_code_of(victims.with_files_limited, 200_000, errors, *RUN, "--db", sqlite_url) == 1
    assert "is full or failing" in errors.read_text()
    with open_database(sqlite_url) as database:
        assert rows(database, SHOWN) == [(3, pytest.approx(TOTAL))]
        run_valuation(database, REQUEST)
        assert rows(database, STATUSES) == [("complete", 1), ("failed", None), ("complete", 2)]


def test_postgres_reporting_a_full_disk_is_named_and_loses_nothing(cli, postgres_url):
    with open_database(postgres_url) as database:
        valued(database)
        with database.writing() as connection:
            connection.exec_driver_sql(
                "CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS "
                "$$ BEGIN RAISE disk_full; END $$; CREATE TRIGGER no_space AFTER INSERT ON "
                "reserves FOR EACH ROW WHEN (NEW.run_id = 2) EXECUTE FUNCTION no_space()"
            )
        stopped = cli(*RUN, "--db", postgres_url)
        assert (stopped.code, "is full or failing" in stopped.err) == (1, True)
        assert cli(*RUN, "--db", postgres_url).code == 0
        assert rows(database, STATUSES) == [("complete", 1), ("failed", None), ("complete", 2)]
        assert PASSWORD not in stopped.err + str(rows(database, "SELECT * FROM bi_log"))


@pytest.mark.parametrize(
    ("url", "code"),
    [
        ("postgresql://ana:hunter2@127.0.0.1:{port}/book", 1),
        ("postgres://ana@127.0.0.1:{port}/book?password=hunter2", 1),
        ("postgresql://ana:x@hunter2@127.0.0.1:{port}/book", 2),
        ("postgresql://ana:hunter2/book", 2),
        ("postgresql:/ana:hunter2@127.0.0.1:{port}/book", 2),
        ("mysql://ana:hunter2@127.0.0.1:{port}/book", 2),
        ("host=127.0.0.1 password=hunter2", 2),
    ],
)
def test_an_unusable_url_is_explained_without_its_password(cli, tmp_path, url, code):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        outcome = cli("runs", "list", "--db", url.format(port=not_listening.getsockname()[1]))
    assert (outcome.code, outcome.err.startswith("Error: ")) == (code, True)
    assert "hunter2" not in outcome.err
    assert not any(tmp_path.iterdir())


def test_a_wrong_password_is_not_repeated(cli, postgres_server):
    outcome = cli("runs", "list", "--db", postgres_server.url("postgres", password="hunter2"))
    assert (outcome.code, "authentication failed" in outcome.err) == (1, True)
    assert "hunter2" not in outcome.err


def test_a_file_that_is_no_database_is_refused_and_left_alone(cli, tmp_path):
    (tmp_path / "policies.csv").write_text("policy_id\n" * 50)
    outcome = cli("runs", "list", "--db", "policies.csv")
    assert (outcome.code, "not a SQLite database" in outcome.err) == (2, True)
    assert (tmp_path / "policies.csv").read_text() == "policy_id\n" * 50


def test_a_runs_lock_has_one_holder_and_leaves_no_file(database, tmp_path):
    for _ in range(2):
        with run_lock(database, 7) as first:
            for run_id, is_free in ((7, False), (7, False), (8, True)):
                with run_lock(database, run_id) as taken:
                    assert (first, taken) == (True, is_free)
    assert list(tmp_path.glob("*.lock")) == []
