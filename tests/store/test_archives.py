"""SQLite files that are archived, private, or opened by an old SQLite."""

import os
import re
import shutil
import stat
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.pages import ROOT
from tests.small_book import TOTAL, scalar, valued
from valuation.store.backups import back_up
from valuation.store.database import REVISION, Database, open_database
from valuation.store.failures import DatabaseError
from valuation.store.schema import runs
from valuation.store.upgrades import migrate, revisions, up_to_date
from valuation.store.views import read_view

NOBODY = 65534
pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sets POSIX permissions")


@pytest.fixture
def stored(sqlite_url):
    with open_database(sqlite_url) as database:
        valued(database)
    return Path(database.location)


@contextmanager
def archived(file, folder_mode=0o555):
    """A read-only copy. No permission binds root, so root acts as another user meanwhile."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(file, Path(folder) / "year #1?.db"))
        copy.chmod(0o444)
        copy.parent.chmod(folder_mode)
        if is_root := os.geteuid() == 0:
            os.setresuid(NOBODY, NOBODY, 0)
        try:
            yield copy
        finally:
            if is_root:
                os.setresuid(0, 0, 0)
        assert (list(copy.parent.iterdir()), copy.read_bytes()) == ([copy], file.read_bytes())


@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_a_read_only_file_is_read_and_left_as_it_is(stored, folder_mode):
    with archived(stored, folder_mode) as file, open_database(str(file)) as database:
        assert scalar(database, "SELECT sum(reserve) FROM bi_reserves") == pytest.approx(TOTAL)
        with pytest.raises(DatabaseError, match="read-only"), database.writing():
            pass


def test_a_read_only_file_of_an_earlier_release_is_read_through_a_copy(tmp_path):
    with Database(str(tmp_path / "old.db")) as old:
        migrate(old, revisions()[2])
    with Database(old.location, read_only=True) as archive:
        before = Path(old.location).read_bytes()
        with up_to_date(archive) as database:
            assert (database.revision(), read_view(database, "bi_runs").height) == (REVISION, 0)
            with pytest.raises(DatabaseError, match=r"old\.db is read-only"), database.writing():
                pass
    assert Path(old.location).read_bytes() == before


def test_a_file_that_changes_under_a_reader_who_can_take_no_lock_gives_no_figure(stored):
    with (
        Database(str(stored), read_only=True) as database,
        pytest.raises(DatabaseError, match="changed while"),
        database.reading(),
        open_database(str(stored)) as other,
    ):
        valued(other)


def test_listing_a_backups_runs_changes_no_byte_even_of_one_made_in_mid_run(cli, stored, tmp_path):
    with open_database(str(stored)) as database, database.writing() as connection:
        running = dict(connection.execute(sa.select(runs)).one()._mapping)
        connection.execute(runs.insert(), running | {"id": 2, "status": "running", "version": None})
    backup = back_up(database, tmp_path / "backup.db")
    before = backup.read_bytes()
    listed = cli("runs", "list", "--db", backup, "--format", "json").json
    assert sorted(run["status"] for run in listed) == ["complete", "running"]
    assert backup.read_bytes() == before
    with open_database(str(backup)) as restored:
        valued(restored)
        assert scalar(restored, "PRAGMA journal_mode") == "wal"
        assert scalar(restored, "SELECT status FROM bi_runs WHERE run_id = 2") == "failed"


@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_a_backup_is_as_private_as_its_database(stored, mode):
    stored.chmod(mode)
    with Database(str(stored)) as database:
        assert stat.S_IMODE(back_up(database).stat().st_mode) == mode


def test_no_statement_needs_a_sqlite_newer_than_3_34():
    newer = re.compile(r"\.returning\(|DROP COLUMN|drop_column|MATERIALIZED|full=True")
    sources = [*ROOT.glob("valuation/store/*.py"), *ROOT.glob("migrations/**/*.py")]
    assert [file.name for file in sources if newer.search(file.read_text("utf-8"))] == []
