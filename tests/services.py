"""Real processes for the tests, among them those of docker-compose.yml, moved to loopback."""

import os
import re
import shlex
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile

import httpx
import psutil
import yaml

ROOT = Path(__file__).parents[1]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PATIENCE_SECONDS = 300
_HURRY = {
    "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    "PREFECT_RUNNER_SERVER_MISSED_POLLS_TOLERANCE": "100",
    "PREFECT_SERVER_UI_ENABLED": "false",
}
# Making a client loads every certificate, so all requests share one. Each has its own connection.
_CLIENT = httpx.Client(timeout=PATIENCE_SECONDS, limits=httpx.Limits(max_keepalive_connections=0))
_VARIABLE = re.compile(r"\$\{(\w+):[-?]([^}]*)\}")
_HOST = re.compile(r"0\.0\.0\.0|(?<=[/@])(?:postgres|prefect|dask-scheduler)(?=:\d)")


def eventually(probe):
    """The first true answer of `probe`."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (answer := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)
    return answer


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [one.getsockname()[1] for one in held]


def image_environment():
    """The Dockerfile's settings that switch telemetry off."""
    return dict(re.findall(r"(DO_NOT_TRACK|PREFECT_\w+)=(\w+)", (ROOT / "Dockerfile").read_text()))


class Running:
    """A process, and what it has printed so far."""

    def __init__(self, process, out, err):
        self.process, self._files = process, (out, err)

    def _text(self, index):
        return os.pread(self._files[index].fileno(), 10**7, 0).decode()

    @property
    def out(self):
        return self._text(0)

    @property
    def err(self):
        return self._text(1)

    def until(self, probe):
        """The first true answer of `probe`, which must come while the process lives."""

        def while_alive():
            assert self.process.poll() is None, self.out + self.err
            return probe()

        return eventually(while_alive)

    def wait(self):
        return self.process.wait(PATIENCE_SECONDS)

    def children(self):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.process.pid).children(recursive=True)
        return []


@contextmanager
def started(command, folder, environment):
    """Runs one of this environment's programs, and ends it and its children afterwards."""
    program, *arguments = map(str, command)
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PREFECT_", "VALUATION_DB", "DO_NOT_TRACK"))
    }
    with TemporaryFile() as out, TemporaryFile() as err:
        process = subprocess.Popen(
            [Path(sys.executable).parent / program, *arguments],
            cwd=folder,
            env=inherited | environment,
            stdout=out,
            stderr=err,
        )
        running = Running(process, out, err)
        try:
            yield running
        finally:
            for child in running.children():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            process.kill()
            process.wait()


class Stack:
    """The compose file's commands as plain processes: only places and waits differ."""

    def __init__(self, home):
        self.home = home
        usual = ("4200", "8080", "8786", "8787", "8790")
        self.places = dict(zip(usual, map(str, free_ports(len(usual))), strict=True))
        self.places["/var/lib/prefect"] = str(home)
        self.variables = {}
        self.api = self.local(SERVICES["close"]["environment"]["PREFECT_API_URL"])

    def use_postgres(self, url):
        credentials, _, place = url.removeprefix("postgresql://").partition("@")
        user, _, self.variables["POSTGRES_PASSWORD"] = credentials.partition(":")
        self.places["valuation@127.0.0.1:5432/valuation"] = f"{user}@{place}"

    def local(self, text):
        text = _VARIABLE.sub(lambda found: self.variables.get(found[1], found[2]), text)
        text = _HOST.sub("127.0.0.1", text)
        return re.sub("|".join(self.places), lambda found: self.places[found[0]], text)

    @contextmanager
    def up(self, folder, *names):
        """Starts services, waits until their health checks pass, and yields the last."""
        with ExitStack() as stack:
            services = [stack.enter_context(self._started(name, folder)) for name in names]
            for name, running in zip(names, services, strict=True):
                if "healthcheck" in SERVICES[name]:
                    running.until(partial(self._is_healthy, name))
            yield services[-1]

    def _started(self, name, folder):
        service = SERVICES[name]
        given = {key: self.local(value) for key, value in service.get("environment", {}).items()}
        environment = image_environment() | _HURRY | {"PREFECT_HOME": str(self.home)} | given
        return started(shlex.split(self.local(service["command"])), folder, environment)

    def _is_healthy(self, name):
        _, _python, *check = map(self.local, SERVICES[name]["healthcheck"]["test"])
        return subprocess.run([sys.executable, "-S", *check], capture_output=True).returncode == 0


def post(url, **body):
    """Prefect's answer. While its own database is busy, it asks its clients to try again."""

    def answer():
        response = _CLIENT.post(url, json=body)
        return response.status_code != httpx.codes.SERVICE_UNAVAILABLE and response

    return eventually(answer).raise_for_status().json()


def read(api, kind, **query):
    """Prefect's records of a kind, such as flow_runs."""
    return post(f"{api}/{kind}/filter", **query)
