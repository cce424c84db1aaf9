"""The Prefect server that a command uses: the one configured, or else one of its own.

Importing this module does not import Prefect.
"""

import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from valuation.errors import InputError

LOOPBACK = "127.0.0.1"
API_URL = "PREFECT_API_URL"
USUAL_PORT = 4200
# A first start builds Prefect's own database, which can take minutes on a busy machine.
START_SECONDS = 600
STOP_SECONDS = 30
# Another program may take the port before the server does.
START_ATTEMPTS = 3
#: CREATE_NEW_PROCESS_GROUP, which is what Windows has in place of a new session.
_OWN_GROUP = 0x200

_TEMPORARY = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
}


def configured_server() -> str | None:
    """The API's URL in Prefect's settings. An empty PREFECT_API_URL overrides them all."""
    if API_URL in os.environ:
        return os.environ[API_URL] or None
    if not _has_settings():
        return None
    from prefect.settings import Settings

    return Settings().api.url or None


def _has_settings() -> bool:
    """Whether a file that Prefect reads may name a server. If not, a run is spared its import.

    That import takes two seconds, which is longer than many a run.
    """
    profiles = os.environ.get("PREFECT_PROFILES_PATH") or prefect_home() / "profiles.toml"
    signs = {
        profiles: b"prefect_api_url",
        "prefect.toml": b"",
        "pyproject.toml": b"tool.prefect",
        ".env": b"prefect_",
    }
    return any(
        os.access(file, os.R_OK)
        and Path(file).is_file()
        and sign in Path(file).read_bytes().lower()
        for file, sign in signs.items()
    )


@contextmanager
def prefect_server(
    *, lasting: bool = False, port: int | None = None, meanwhile: Callable[[], object] | None = None
) -> Iterator[str]:
    """Point Prefect at a server that answers, and yield its address.

    A server started here listens on loopback, and ends with this process however that ends. Only a
    `lasting` one runs schedules and has a web page. `meanwhile` is called while it starts.
    """
    configured = configured_server()
    if configured is not None and port is not None:
        raise InputError.of(
            f"--port is for a server of this command's own, and {API_URL} names another",
            "Leave out one of them",
        )
    with ExitStack() as stack:
        url = configured or _start(stack, lasting, port, meanwhile)
        from valuation.flows.connection import connected_to

        address = _without_password(url)
        stack.enter_context(
            connected_to(url, address, url == address and (lasting or bool(configured)))
        )
        yield address


def _start(
    stack: ExitStack, lasting: bool, wanted: int | None, meanwhile: Callable[[], object] | None
) -> str:
    for _ in range(START_ATTEMPTS):
        port = _port(wanted, USUAL_PORT if lasting else 0)
        url = f"http://{LOOPBACK}:{port}/api"
        process = stack.enter_context(_server_process(port, url, lasting))
        # Importing Prefect takes seconds, which may as well pass while the server starts.
        import_module("valuation.flows.connection")
        if meanwhile is not None:
            meanwhile()
        if _listens(process, port):
            return url
    raise ConnectionError(
        f"the Prefect server did not start. Its messages are in {_log()}; "
        "if they are about its database, set PREFECT_HOME to a new folder"
    )


@contextmanager
def _server_process(port: int, url: str, lasting: bool) -> Iterator[subprocess.Popen[bytes]]:
    page = {
        "PREFECT_SERVER_UI_API_URL": url,
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": f"{prefect_home()}/ui",
    }
    prefect_home().mkdir(mode=0o700, parents=True, exist_ok=True)
    with _log().open("ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "valuation.flows.server_process", str(port)]
            + ["--temporary"] * (not lasting),
            env=(page if lasting else _TEMPORARY) | os.environ,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            # Out of Ctrl-C's reach, so that an interrupted flow can still record its end.
            start_new_session=True,
            creationflags=_OWN_GROUP if sys.platform == "win32" else 0,
        )
    try:
        yield process
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=STOP_SECONDS)
        process.kill()
        process.wait()


def _listens(process: subprocess.Popen[bytes], port: int) -> bool:
    """Wait until the server is ready, which is when it opens its port, or until it has failed."""
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None:
        with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
            return True
        if time.monotonic() > deadline:
            raise ConnectionError(f"the Prefect server did not start in time: see {_log()}")
        time.sleep(0.1)
    return False


def _port(wanted: int | None, preferred: int) -> int:
    """The port `wanted`; or else the one `preferred`, if it is free; or else any."""
    for port in [wanted] if wanted else [preferred, 0]:
        with suppress(OSError), socket.create_server((LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError.of("the port is not free", "Choose another", key="--port", value=str(wanted))


def _without_password(url: str) -> str:
    return re.sub(r"(?<=//).*@|^[^/]*@", "", url)


def prefect_home() -> Path:
    """The folder of Prefect's profiles and of its own database."""
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()


def _log() -> Path:
    return prefect_home() / "valuation-server.log"
