import os
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from tests.databases import PASSWORD
from tests.small_book import (
    DATE,
    LIFE,
    REQUEST,
    TOTAL,
    flat_basis,
    policies,
    rows,
    scalar,
    stock,
    valued,
)
from tests.store.analysed import analyse
from valuation.close.analysing import project_run
from valuation.close.valuing import run_valuation
from valuation.errors import InputError
from valuation.model.policies import KNOWN
from valuation.store.bases import save_basis
from valuation.store.database import REVISION, Database, open_database
from valuation.store.failures import DatabaseError
from valuation.store.products import save_product
from valuation.store.schema import metadata
from valuation.store.signoff import approve_run
from valuation.store.snapshots import find_snapshot, load_policies
from valuation.store.upgrades import migrate, revisions, upgrade

# The triggers take results only for a run that is there, and no input that the log has sealed.
LAST = {"reserves": 1, "events": 2}


@pytest.fixture
def bare_url(database, tmp_path, request):
    """A second database on the same engine, with no schema."""
    if database.is_sqlite:
        return str(tmp_path / "bare.db")
    return request.getfixturevalue("postgres_server").new_database()


def copy_rows(source, target):
    """Fill those tables and columns that an older schema has."""
    with source.reading() as reading, target.writing() as writing:
        present = set(sa.inspect(writing).get_table_names()) - {"pseudonym_key"}
        for table in sorted(metadata.sorted_tables, key=lambda table: LAST.get(table.name, 0)):
            found = [dict(row) for row in reading.execute(table.select()).mappings()]
            if table.name == "runs":
                found = [row | {"status": "running"} for row in found]
            if found and table.name in present:
                names = [column["name"] for column in sa.inspect(writing).get_columns(table.name)]
                writing.execute(table.insert(), [{n: row[n] for n in names} for row in found])
        writing.exec_driver_sql("UPDATE runs SET status = 'complete'")
        if not target.is_sqlite:
            writing.exec_driver_sql("SELECT setval('events_id_seq', 100)")


def test_the_models_and_the_migrations_agree(database):
    assert revisions()[-1] == REVISION
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        for table in metadata.sorted_tables:
            built = sa.inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert built == table.primary_key.columns.keys()


@pytest.mark.parametrize("revision", revisions())
def test_a_database_of_each_migration_opens_whole_at_the_latest(database, bare_url, revision):
    run = valued(database, policies(region="north"))
    with Database(bare_url) as old:
        migrate(old, revision)
        copy_rows(database, old)
        if revision != REVISION:
            with pytest.raises(InputError, match="valuation db upgrade"):
                open_database(bare_url)
        found, backup = upgrade(old)
    assert found == revision
    if old.is_sqlite and revision != REVISION:
        with Database(str(backup)) as copy:
            assert (copy.revision(), scalar(copy, "SELECT count(*) FROM reserves")) == (revision, 3)
    with open_database(bare_url) as upgraded:
        analyse(upgraded, run.id, run.id)
        approve_run(upgraded, run.id, "Ana")
        assert scalar(upgraded, "SELECT sum(reserve) FROM bi_official_reserves") == pytest.approx(
            TOTAL
        )


def test_an_own_column_whose_name_became_ours_stays_the_users_text(database, bare_url, monkeypatch):
    own = {"premiums_paid": ["yes", "12", None], "paid_up_date": ["2021-01-01", "never", None]}
    with monkeypatch.context() as released:
        for name in own:
            released.delitem(KNOWN, name)
        stock(database, policies(**own))
    run_valuation(database, REQUEST)
    with Database(bare_url) as old:
        migrate(old, "0003")
        copy_rows(database, old)
        upgrade(old)
        snapshot = find_snapshot(old, DATE)
        loaded = load_policies(old, snapshot)
        assert {name: loaded[f"source_{name}"].to_list() for name in own} == own
        assert not set(own) & set(loaded.columns)
        shown = rows(old, "SELECT premiums_paid, paid_up_date FROM bi_reserves ORDER BY policy_id")
        assert shown == list(zip(*own.values(), strict=True))
        assert scalar(old, "SELECT sum(reserve) FROM bi_reserves") == pytest.approx(TOTAL)
        if not old.is_sqlite:  # The rows were copied with their ids, which moves no sequence.
            rows(old, "SELECT setval('own_columns_id_seq', 100), setval('events_id_seq', 100)")
        for name, cells in own.items():
            runoff = project_run(old, 1, group_by=[name])
            assert set(runoff[name]) == set(cells)
            assert {cell for (cell,) in rows(old, f"SELECT {name} FROM bi_runoff")} == set(cells)
            assert runoff["pv_net_outgo"].sum() == pytest.approx(TOTAL)


def test_the_basis_of_each_policy_of_an_earlier_run_is_worked_out(database, bare_url):
    stock(database, policies(4, basis=[None, "OTHER", "other", "flat"]))
    save_basis(database, flat_basis("other"))
    save_product(database, LIFE.model_copy(update={"basis": "flat"}))
    run_valuation(database, replace(REQUEST, basis=None))
    with Database(bare_url) as old:
        migrate(old, "0003")
        copy_rows(database, old)
        upgrade(old)
        used = rows(old, "SELECT basis FROM bi_reserves ORDER BY policy_id")
    assert used == [("flat",), ("other",), ("other",), ("flat",)]


def test_an_upgrade_that_fails_changes_nothing(bare_url):
    with Database(bare_url) as old:
        migrate(old, "0001")
        with old.writing() as connection:
            connection.exec_driver_sql("CREATE TABLE movements (theirs INTEGER)")
        with pytest.raises(DatabaseError, match="already exists"):
            upgrade(old)
        with old.reading() as connection:
            assert (old.revision(), sa.inspect(connection).has_table("approvals")) == (
                "0001",
                False,
            )


def test_a_newer_schema_is_refused(cli, database):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for command in (("runs", "list"), ("db", "upgrade")):
        outcome = cli(*command)
        assert (outcome.code, "9999, which is newer" in outcome.err) == (2, True)


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as theirs:
        theirs.execute("CREATE TABLE policies (number)")
    with pytest.raises(InputError, match="another program's table 'policies'"):
        open_database(str(tmp_path / "theirs.db"))


def test_a_backup_restores_and_overwrites_nothing(
    cli, database, bare_url, tmp_path, request, monkeypatch
):
    approve_run(database, valued(database).id, "Ana")
    if database.is_sqlite:
        assert cli("db", "backup", bare_url).code == 0
    else:
        programs = request.getfixturevalue("postgres_server").programs
        monkeypatch.setenv("PATH", f"{programs}{os.pathsep}{os.environ['PATH']}")
        made = cli("db", "backup", "--format", "json")
        assert PASSWORD not in made.out
        subprocess.run(
            ["pg_restore", "--exit-on-error", "-d", bare_url, made.json["backup"]], check=True
        )
    with open_database(bare_url) as restored:
        assert scalar(restored, "SELECT sum(reserve) FROM bi_official_reserves") == pytest.approx(
            TOTAL
        )
        with pytest.raises(DatabaseError, match="approved"), restored.writing() as connection:
            connection.exec_driver_sql("DELETE FROM reserves")
    (tmp_path / "taken").touch()
    assert cli("db", "backup", "-o", "taken").code == 2
