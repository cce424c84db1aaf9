"""The commands as real processes, against real Prefect servers."""

import json
import re
import signal
import socket
from contextlib import ExitStack, contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import psutil
import pytest

from tests.databases import PASSWORD
from tests.services import Stack, eventually, free_ports, post, read, started
from tests.small_book import DATE, TOTAL, policies, rows, stock
from tests.small_close import write_close
from valuation.flows import NO_TELEMETRY
from valuation.flows.server import configured_server
from valuation.intake.settings.close_file import read_close
from valuation.store.database import open_database

pytestmark = pytest.mark.xdist_group("prefect")
RUN = ("run", "--date", DATE, "--basis", "flat", "--format", "json")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Shared, so that Prefect builds its own database once. One server uses it at a time."""
    return tmp_path_factory.mktemp("prefect")


@pytest.fixture
def valuation(home, tmp_path):
    """Starts `valuation ...` with some environment variables."""
    with ExitStack() as stack:
        yield lambda *arguments, **variables: stack.enter_context(
            started(["valuation", *arguments], tmp_path, {"PREFECT_HOME": str(home)} | variables)
        )


def all_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def flow_runs(api, state):
    return read(api, "flow_runs", flow_runs={"state": {"type": {"any_": [state]}}})


def all_that_prefect_holds(api):
    kinds = ("flow_runs", "task_runs", "logs", "artifacts", "deployments")
    return json.dumps([read(api, kind) for kind in kinds])


class TestWithNoServerConfigured:
    def test_a_plain_run_never_imports_prefect(self, valuation, sqlite_url):
        with open_database(sqlite_url) as database:
            stock(database)
        run = valuation(*RUN, "--db", sqlite_url, PYTHONPROFILEIMPORTTIME="1")
        assert run.wait() == 0
        imported = set(re.findall(r"\| +(\w+)", run.err))
        assert "polars" in imported
        assert not imported & {"prefect", "distributed"}

    def test_the_demo_is_a_flow_on_a_quiet_server_that_ends_with_it(self, valuation):
        demo = valuation("demo", "--policies", 200, "--format", "json")
        [server] = demo.until(demo.children)
        demo.until(lambda: "generate synthetic policies" in demo.err)
        assert NO_TELEMETRY.items() <= server.environ().items()
        assert demo.wait() == 0, demo.err
        assert not re.search("INFO|Task run", demo.err)
        assert Path(json.loads(demo.out)["report"]).is_file()
        assert all_ended([server])

    def test_serve_starts_a_server_on_loopback_that_not_even_kill_leaves_behind(
        self, valuation, tmp_path
    ):
        write_close(tmp_path, top='name = "local"')
        [port] = free_ports(1)
        serve = valuation("serve", "--port", port)
        serve.until(lambda: "Serving valuation-close/local" in serve.err)
        coming = serve.until(lambda: flow_runs(f"http://127.0.0.1:{port}/api", "SCHEDULED"))
        # 06:00 in Madrid, on the fifth day after a quarter.
        for run in coming:
            assert re.match(r"\d+-(01-05T05|(04|07|10)-05T04):00", run["expected_start_time"])
        children = serve.children()
        sockets = [one for child in children for one in child.net_connections()]
        assert {one.laddr for one in sockets if one.status == "LISTEN"} == {("127.0.0.1", port)}
        serve.process.kill()
        assert eventually(lambda: all_ended(children))


class TestOnTheComposeFilesServer:
    @pytest.fixture(scope="class")
    @classmethod
    def stack(cls, home):
        stack = Stack(home)
        with stack.up(home, "prefect"):
            yield stack

    def test_a_run_goes_through_it_and_shows_no_password(self, stack, valuation, postgres_url):
        with open_database(postgres_url) as database:
            stock(database)
        run = valuation(*RUN, "--db", postgres_url, "--workers", 1, PREFECT_API_URL=stack.api)
        assert run.wait() == 0, run.err
        assert json.loads(run.out)["reserve"] == pytest.approx(TOTAL)
        found = {one["key"]: json.loads(one["data"]) for one in read(stack.api, "artifacts")}
        assert [row["reserve"] for row in found["totals-main-accounting"]] == [TOTAL]
        assert {"control": "accepted", "value": 3} in found["controls-main-accounting"]
        assert PASSWORD not in run.out + run.err + all_that_prefect_holds(stack.api)

    def test_a_late_extract_fails_the_flow_at_once_and_with_no_traceback(
        self, stack, valuation, tmp_path
    ):
        write_close(tmp_path, top='name = "late"')
        close = valuation("close", "--date", DATE, PREFECT_API_URL=stack.api)
        assert (close.wait(), close.out) == (2, "")
        assert not re.search("Traceback|Retry", close.err)
        [failed] = [run for run in flow_runs(stack.api, "FAILED") if run["name"] == f"late {DATE}"]
        assert "has not arrived" in failed["state"]["message"]

    def test_a_source_that_is_down_is_tried_again(
        self, stack, valuation, tmp_path, postgres_server, postgres_url
    ):
        query = (
            "SELECT 'P1' AS policy_id, 'life' AS product, 'female' AS sex, 'healthy' AS state, "
            "'1966-03-15' AS birth_date, '{date}' AS issue_date, 700 AS death_benefit"
        )
        source = f'url_variable = "POLICY_DB"\nquery = "{query}"'
        # Prefect would take the braces in these steps' names for fields of its own.
        braced = 'scenarios = "s-{year}.toml"\npurpose = "{own}"'
        write_close(
            tmp_path, top="retries = 100\nretry_seconds = 1", source=source, valuation=braced
        )
        (tmp_path / "s-2026.toml").write_text('[[scenario]]\nname = "up"\ninterest.shift = 0.01')
        with stopped(postgres_server):
            close = valuation(
                *("close", "--date", DATE, "--format", "json"),
                PREFECT_API_URL=stack.api,
                POLICY_DB=postgres_url,
            )
            close.until(lambda: "Retry 1/100" in close.err)
        assert close.wait() == 0, close.err
        assert json.loads(close.out)[0]["reserve"] == pytest.approx(700)
        assert PASSWORD not in close.err + all_that_prefect_holds(stack.api)

    def test_each_close_that_fell_due_while_nothing_served_is_scheduled_once(
        self, stack, home, tmp_path, sqlite_url, monkeypatch
    ):
        monkeypatch.setenv("PREFECT_HOME", str(home))
        from valuation.flows.close import catch_up, deployment_of
        from valuation.flows.connection import connected_to

        close = read_close(write_close(tmp_path, top='name = "resting"'))
        later = datetime.now(UTC) + timedelta(days=365)
        with open_database(sqlite_url) as database, connected_to(stack.api, stack.api, False):
            assert catch_up(database, close, later) == []
            deployment_of(close).apply()
            missed = catch_up(database, close, later)
            assert catch_up(database, close, later) == []
        runs = read(stack.api, "flow_runs", deployments={"name": {"any_": ["resting"]}})
        times = {datetime.fromisoformat(run["expected_start_time"]) for run in runs}
        assert sorted(time.month for time in times if time <= later) == [1, 4, 7, 10]
        assert {run["parameters"].get("date") for run in runs} - {None} == set(map(str, missed))

    def test_the_services_close_on_schedule_and_catch_up_by_the_scheduled_time(
        self, stack, tmp_path, postgres_server
    ):
        url = postgres_server.new_database()
        stack.use_postgres(url)
        with stack.up(tmp_path, "migrate") as migrate:
            assert migrate.wait() == 0, migrate.err
        last_month = datetime.now(UTC).date().replace(day=1) - timedelta(days=1)
        write_close(
            tmp_path,
            *(last_month, "2024-02-29"),
            top=stack.local('name = "fired"\ncluster = "tcp://dask-scheduler:8786"'),
            # The sixth field is of seconds.
            schedule='every = "month"\ntimezone = "UTC"\ncron = "* * * * * */15"',
        )
        with stack.up(tmp_path, "dask-scheduler", "dask-worker", "close") as close:
            named = {"name": {"any_": ["fired"]}}
            [deployment] = read(stack.api, "deployments", deployments=named)
            overdue = {"scheduled_time": "2024-03-01T06:00:00Z"}
            post(
                f"{stack.api}/deployments/{deployment['id']}/create_flow_run",
                state={"type": "SCHEDULED", "state_details": overdue},
            )

            def both_done():
                done = {
                    (run["name"], run["auto_scheduled"])
                    for run in flow_runs(stack.api, "COMPLETED")
                }
                return done >= {(f"fired {last_month}", True), ("fired 2024-02-29", False)}

            close.until(both_done)
            assert PASSWORD not in close.out + close.err + all_that_prefect_holds(stack.api)
            close.process.send_signal(signal.SIGTERM)
            assert close.wait() == 0
        with open_database(url) as database:
            assert rows(database, "SELECT valuation_date, version FROM bi_runs ORDER BY 1") == [
                (date(2024, 2, 29), 1),
                (last_month, 1),
            ]


@contextmanager
def stopped(server):
    server.stop()
    try:
        yield
    finally:
        server.start()


def test_a_configured_server_that_does_not_answer_is_said_so(valuation, sqlite_url):
    with open_database(sqlite_url) as database, socket.socket() as silent:
        stock(database, policies(1))
        silent.bind(("127.0.0.1", 0))
        url = f"http://ana:{PASSWORD}@127.0.0.1:{silent.getsockname()[1]}/api"
        run = valuation(*RUN, "--db", sqlite_url, PREFECT_API_URL=url)
        assert run.wait() == 1
    assert run.err.startswith("Error: the Prefect server at http://127.0.0.1")
    assert PASSWORD not in run.err


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("profiles.toml", 'active = "own"\nprofiles.own.PREFECT_API_URL = "saved"'),
        ("prefect.toml", 'api.url = "saved"'),
        ("pyproject.toml", '[tool.prefect]\napi.url = "saved"'),
        (".env", "PREFECT_API_URL=saved"),
    ],
)
def test_the_server_is_that_of_the_environment_or_else_of_prefects_settings(
    tmp_path, monkeypatch, file, text
):
    for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert configured_server() is None
    (tmp_path / file).write_text(text)
    assert configured_server() == "saved"
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert configured_server() is None
