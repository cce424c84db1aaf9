"""Installs Superset in a folder of its own, and runs it there. It is no dependency of ours."""

import os
import secrets
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import URL

from valuation.dashboard.bundle import superset_url
from valuation.errors import InputError

LOG = "superset.log"

_HERE = Path(__file__).parent
_REQUIREMENTS = _HERE / "data" / "superset.txt"


def check_port(host: str, port: int) -> None:
    """Refuse a port that is taken, before minutes are spent on installing."""
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        problem = f"nothing can listen on {host}:{port} ({error.strerror})"
        raise InputError.of(problem, "Give another --port") from None


def installed(folder: Path, python: str | None, tell: Callable[[str], None]) -> Path:
    """The interpreter of Superset's environment, which is made if it is absent or out of date."""
    # The folder also holds Superset's key, and the database's password under that key.
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    environment = folder / "environment"
    interpreter = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = environment / "installed.txt", _REQUIREMENTS.read_text()
    if stamp.exists() and stamp.read_text() == wanted:
        return interpreter
    tell(f"Installing Superset in {environment}: about 650 MB, once.")
    pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
    for command in (
        [python or sys.executable, "-m", "venv", "--clear", str(environment)],
        [str(interpreter), *pip, "--no-deps", "-r", str(_REQUIREMENTS)],
    ):
        if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
            remedy = "It needs the package index, and Python 3.11 or 3.12, which --python can name"
            raise InputError.of("Superset could not be installed", remedy)
    stamp.write_text(wanted)
    return interpreter


def serve(
    interpreter: Path, folder: Path, bundle: Path, url: URL, address: tuple[str, int], password: str
) -> None:
    """Run Superset with the bundle until it is stopped. Its log is `LOG` in the folder."""
    key = folder / "secret-key"
    if not key.exists():
        key.touch(mode=0o600)
        key.write_text(secrets.token_urlsafe(42))
    # Secrets go by the environment, as other users can read a command line.
    settings = {
        "SUPERSET_HOME": str(folder.resolve()),
        "SUPERSET_CONFIG_PATH": str(_HERE / "server" / "configuration.py"),
        "SUPERSET_SECRET_KEY": key.read_text(),
        "DASHBOARD_DATABASE": superset_url(url),
        "DASHBOARD_PASSWORD": password,
        "SCARF_ANALYTICS": "false",
    }
    command = list(map(str, [interpreter, "-I", _HERE / "server" / "start.py", bundle, *address]))
    with (
        (folder / LOG).open("wb") as log,
        subprocess.Popen(command, env=os.environ | settings, stderr=log) as server,
    ):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            server.wait()
        except KeyboardInterrupt:
            server.terminate()
            return
    raise OSError(f"Superset has stopped. Its log says why: {folder / LOG}")
