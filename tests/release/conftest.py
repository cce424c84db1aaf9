"""The databases that release 1.0.0 made, restored as a user would restore them."""

import json
import lzma
import shutil
import subprocess
from hashlib import sha256
from pathlib import Path

import pytest

import valuation

HERE = Path(__file__).parent


def _unpacked(name):
    return lzma.decompress((HERE / "made" / f"{name}.xz").read_bytes())


@pytest.fixture
def recorded():
    """Reads one of the release's records, such as `surface`."""
    return lambda name: json.loads(_unpacked(f"{name}.json"))


@pytest.fixture
def inputs():
    """The folder of the files that the release loaded."""
    return HERE / "inputs"


@pytest.fixture
def engine():
    """A test that also needs PostgreSQL overrides this with a parameter."""
    return "sqlite"


@pytest.fixture
def restored(engine, cli, tmp_path, request, monkeypatch):
    """The address of the release's database, as it left it. VALUATION_DB names it too."""
    backup = tmp_path / "released.db"
    backup.write_bytes(_unpacked(f"{engine}.backup"))
    url = str(backup)
    if engine == "postgres":
        server = request.getfixturevalue("postgres_server")
        url = server.new_database()
        restore = [server.programs / "pg_restore", "--exit-on-error", "--no-owner"]
        subprocess.run([*restore, "--dbname", url, backup], check=True)
    monkeypatch.setenv("VALUATION_DB", url)
    return url


@pytest.fixture
def released(engine, restored, cli, tmp_path_factory):
    """The release's database after `valuation db upgrade`. Equal SQLite files share an upgrade."""
    file, kept = Path(restored), None
    if engine == "sqlite":
        kept = tmp_path_factory.getbasetemp() / f"{sha256(file.read_bytes()).hexdigest()}.db"
    if kept and kept.exists():
        shutil.copy(kept, file)
    else:
        upgrade = cli("db", "upgrade")
        assert upgrade.code == 0, upgrade.err
        if kept:
            assert not Path(f"{file}-wal").exists()
            shutil.copy(file, kept)
    with valuation.open_database() as database:
        yield database
