"""A PostgreSQL that several people, schemas and programs share, with real roles."""

import os
import stat
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from urllib.parse import quote

import psycopg
import pytest

from tests.small_book import DATE, REQUEST, TOTAL, extract_of, policies, rows, scalar, valued
from tests.store.analysed import analyse
from valuation.close.analysing import project_run
from valuation.close.valuing import run_valuation
from valuation.errors import InputError
from valuation.intake.sources.sql import SqlSource, _execute, _parse
from valuation.store import widening
from valuation.store.backups import back_up
from valuation.store.database import Database, open_database
from valuation.store.failures import DatabaseError
from valuation.store.locks import run_lock
from valuation.store.preparers import grant_preparer
from valuation.store.readers import grant_reader
from valuation.store.signoff import approve_run, prune_runs
from valuation.store.snapshots import save_snapshot
from valuation.store.upgrades import migrate, revisions, upgrade
from valuation.store.views import create_views, view_chunks

#: Each view's SQL, without the numbers of its unnamed subqueries.
DEFINITIONS = (
    "SELECT schemaname, viewname, regexp_replace(definition, 'anon_[0-9]+', '', 'g') "
    "FROM pg_views WHERE viewname ^@ 'bi_'"
)


def execute(url, statements):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(statements)


def with_settings(url, **settings):
    options = " ".join(f"-c {name}={value}" for name, value in settings.items())
    return f"{url}?options={quote(options)}"


@pytest.fixture
def owner(postgres_url):
    with open_database(postgres_url) as database:
        yield database


@pytest.fixture
def login(postgres_server):
    """The name and URL of a role for a database. Roles belong to the whole server."""

    def of(database, name):
        role = f"{name}_{database.url.database}"
        return role, postgres_server.url(database.url.database, role, "secret")

    return of


def test_a_preparer_does_the_whole_job_and_another_approves_it(cli, owner, postgres_url, login):
    (ana, _), (ben, bens) = login(owner, "ana"), login(owner, "ben")
    made = cli("db", "preparer", ana, "--db", postgres_url, "--format", "json").json
    execute(postgres_url, f"CREATE ROLE {ben} LOGIN PASSWORD 'secret'")
    again = cli("db", "preparer", ben, "--db", postgres_url, "--format", "json").json
    assert again == {"role": ben, "schema": "public"}

    anas = bens.replace(f"{ben}:secret", f"{ana}:{made['password']}")
    with open_database(anas) as database:
        first, second, spare = (valued(database, policies(region="north")) for _ in range(3))
        analyse(database, first.id, second.id)
        prune_runs(database, [spare.id])
    with open_database(bens) as database:
        approve_run(database, second.id, "Ben", four_eyes=True)
        by_region = "SELECT region, sum(reserve) FROM bi_official_reserves GROUP BY 1"
        assert rows(database, by_region) == [("north", pytest.approx(TOTAL))]
        for statement, refusal in [
            ("DELETE FROM reserves", "approved"),
            ("ALTER TABLE reserves DISABLE TRIGGER ALL", "must be owner"),
            ("DELETE FROM disclosures", "permission denied"),
        ]:
            with pytest.raises(DatabaseError, match=refusal):
                rows(database, statement)
        with pytest.raises(InputError, match="only the owner"):
            grant_preparer(database, ana)
    with pytest.raises(InputError, match="made by someone else"):
        grant_preparer(owner, ben, "another")


def test_another_users_own_columns_reach_the_owners_views_and_make_no_copy(
    owner, postgres_url, login
):
    role, url = login(owner, "ana")
    execute(
        postgres_url,
        f"CREATE ROLE {role} LOGIN PASSWORD 'secret'; CREATE SCHEMA AUTHORIZATION {role}; "
        f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}; "
        f"GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO {role}",
    )
    with open_database(url) as database:
        run = valued(database, policies(region="north", **{"100% 'age'": "x", "Age!": "old"}))
        project_run(database, run.id, group_by=["region", "sex"])
    assert rows(owner, "SELECT DISTINCT region, sex FROM bi_runoff") == [("north", "female")]
    assert rows(owner, "SELECT DISTINCT age, own_age FROM bi_reserves") == [(60, "old")]
    widened = set(rows(owner, DEFINITIONS))
    with owner.writing() as connection:
        create_views(connection)
    assert widened == set(rows(owner, DEFINITIONS))
    assert {schema for schema, _, _ in widened} == {"public"}


def test_a_load_says_that_it_waits_for_a_reader_and_holds_up_no_other(owner, postgres_url, caplog):
    valued(owner)
    with ThreadPoolExecutor() as pool, psycopg.connect(postgres_url) as reader:
        reader.execute("SELECT * FROM bi_official_reserves")
        load = pool.submit(save_snapshot, owner, extract_of(policies(region="north")), DATE)
        while "Waiting for a reader" not in caplog.text and not load.done():
            time.sleep(0.02)
        for view in ("bi_reserves", "bi_official_reserves"):
            execute(with_settings(postgres_url, lock_timeout="5s"), f"SELECT * FROM {view}")
            reader.execute(f"SELECT * FROM {view}")
        assert (scalar(owner, "SELECT count(*) FROM bi_snapshots"), load.done()) == (2, False)
    assert load.result().is_new
    assert rows(owner, "SELECT region FROM bi_official_reserves") == []


def test_views_that_a_reader_kept_are_widened_by_the_next_command(
    owner, postgres_url, caplog, monkeypatch
):
    monkeypatch.setattr(widening, "READERS_WAIT_SECONDS", 0)
    with psycopg.connect(postgres_url) as reader:
        reader.execute("SELECT * FROM bi_reserves")
        valued(owner, policies(region="north"))
    assert "still holds a view" in caplog.text
    with open_database(postgres_url):
        assert rows(owner, "SELECT DISTINCT region FROM bi_reserves") == [("north",)]


def test_an_upgrade_waits_for_a_reader_and_gives_writers_its_new_tables(
    postgres_server, login, caplog
):
    url = postgres_server.new_database()
    with Database(url) as owner:
        migrate(owner, revisions()[2])
        role, anas = login(owner, "ana")
        execute(
            url,
            f"CREATE ROLE {role} LOGIN PASSWORD 'secret'; "
            f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}; "
            f"GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO {role}",
        )
        with Database(anas) as database, pytest.raises(InputError, match="only the owner"):
            upgrade(database)
        with ThreadPoolExecutor() as pool, psycopg.connect(url) as reader:
            reader.execute("SELECT * FROM runs")
            upgrading = pool.submit(upgrade, owner)
            while "Waiting for the database's readers" not in caplog.text and not upgrading.done():
                time.sleep(0.02)
            execute(with_settings(url, lock_timeout="5s"), "SELECT * FROM runs")
            assert not upgrading.done()
        upgrading.result()
    with open_database(anas) as database:
        approve_run(database, valued(database).id, "Ben")
        assert scalar(database, "SELECT count(*) FROM bi_approvals") == 1


@pytest.mark.parametrize("schema", ["public", "ltc"])
def test_a_backup_holds_our_tables_and_nobody_elses(
    schema, postgres_server, login, tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", f"{postgres_server.programs}{os.pathsep}{os.environ['PATH']}")
    url, restored = postgres_server.new_database(), postgres_server.new_database()
    execute(url, "CREATE SCHEMA ltc; CREATE SCHEMA hr; CREATE TABLE hr.pay (amount int)")
    execute(url, f'CREATE TABLE {schema}."Their.Table" (id serial)')
    if schema != "public":
        execute(url, "CREATE TABLE policies (id int); CREATE TABLE alembic_version (other int)")
    path = {"search_path": f"{schema},public", "work_mem": "8MB"}
    with open_database(with_settings(url, **path)) as owner:
        valued(owner)
        (ana, anas), (bi, bis) = login(owner, "ana"), login(owner, "bi")
        grant_preparer(owner, ana, "secret")
        grant_reader(owner, bi, "secret")
    with psycopg.connect(bis) as reader:
        assert reader.execute("SELECT policies FROM bi_runs").fetchall() == [(3,)]
    with Database(with_settings(anas, work_mem="8MB")) as database:
        dump = back_up(database, tmp_path / "ours.dump")
    assert stat.S_IMODE(dump.stat().st_mode) == 0o600
    subprocess.run(["pg_restore", "--exit-on-error", "-d", restored, dump], check=True)
    with open_database(with_settings(restored, **path)) as database:
        assert scalar(database, "SELECT sum(reserve) FROM bi_reserves") == pytest.approx(TOTAL)
        strangers = "SELECT relname FROM pg_class WHERE relname = 'pay' OR relname ^@ 'Their'"
        assert rows(database, strangers) == []


def test_two_schemas_of_one_database_do_not_share_a_runs_lock(owner, postgres_url):
    execute(postgres_url, "CREATE SCHEMA second")
    with Database(with_settings(postgres_url, search_path="second")) as other, ExitStack() as held:
        taken = [held.enter_context(run_lock(database, 1)) for database in (owner, other, owner)]
    assert taken == [True, True, False]
    with pytest.raises(DatabaseError, match="Create the schema"):
        open_database(with_settings(postgres_url, search_path="missing"))


def test_the_servers_limits_on_idle_sessions_end_no_run_and_no_export(owner, postgres_url):
    valued(owner)
    limits = {"idle_session_timeout": 300, "idle_in_transaction_session_timeout": 300}
    with open_database(with_settings(postgres_url, **limits)) as database, run_lock(database, 7):
        export = view_chunks(database, "bi_reserves")
        assert next(export).height == 3
        time.sleep(0.6)
        assert list(export) == []
        with run_lock(owner, 7) as is_free:
            assert not is_free


def test_the_servers_limit_on_idle_transactions_ends_no_read_of_an_extract(postgres_url):
    url = with_settings(postgres_url, idle_in_transaction_session_timeout=300)
    query = "SELECT current_setting('idle_in_transaction_session_timeout') AS wait"
    with _execute(SqlSource(url, query=query), _parse(url), "source") as result:
        assert result.all() == [("0",)]


def test_a_statement_that_the_server_cuts_short_names_the_setting(owner):
    with pytest.raises(DatabaseError, match="statement_timeout=0") as refused:
        rows(owner, "SET LOCAL statement_timeout = 10; SELECT pg_sleep(5)")
    assert "URL" not in str(refused.value)
    assert not refused.value.passing


def test_a_reader_sees_no_runs_reason(owner, login):
    role, url = login(owner, "bi")
    grant_reader(owner, role, "secret")
    valued(owner)
    run_valuation(owner, replace(REQUEST, reason="Pilar's grade was wrong"))
    reasons = "SELECT count(reason) FROM bi_runs"
    with Database(url) as reader:
        assert (scalar(owner, reasons), scalar(reader, reasons)) == (1, 0)


def test_a_preparer_who_cannot_connect_or_has_not_named_the_schema_is_told_what_to_do(
    postgres_server, caplog
):
    url = postgres_server.new_database()
    name = url.rpartition("/")[2]
    boss, luis = (f"{who}_{name}" for who in ("boss", "luis"))
    execute(
        url,
        f"CREATE ROLE {boss} LOGIN PASSWORD 'secret'; CREATE ROLE {luis} LOGIN PASSWORD 'secret'; "
        f"CREATE SCHEMA ltc AUTHORIZATION {boss}; CREATE SCHEMA AUTHORIZATION {luis}; "
        f"REVOKE CONNECT ON DATABASE {name} FROM public; "
        f"GRANT CONNECT ON DATABASE {name} TO {boss}",
    )
    bosses, his = (postgres_server.url(name, role, "secret") for role in (boss, luis))
    with open_database(with_settings(bosses, search_path="ltc")) as database:
        grant_preparer(database, luis)
    execute(url, caplog.messages[-1].partition("owner runs: ")[2])
    with pytest.raises(InputError, match="in the schema ltc") as refused:
        open_database(his)
    with open_database(his + refused.value.faults[0].remedy.rpartition(" ")[2]) as database:
        made = "SELECT DISTINCT schemaname FROM pg_tables WHERE tablename = 'runs'"
        assert rows(database, made) == [("ltc",)]
