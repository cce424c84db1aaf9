"""Starts the dashboard on PostgreSQL as a reader, and compares its charts with the views.

It then starts it again on SQLite, which also shows that a second import replaces the first.
Screenshots go to the folder that is the one argument, where Superset is also installed.
"""

import datetime
import re
import secrets
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory

import valuation
from checks.dashboard.browser import Shown, opened
from checks.dashboard.figures import expected
from tests.databases import PostgresServer, server_programs
from tests.services import Running, Stack, free_ports, started
from valuation.close.demo import CLOSING, OPENING, run_demo
from valuation.dashboard.hosting import installed
from valuation.store.database import Database, open_database
from valuation.store.readers import grant_reader

POLICIES = 1_000
PASSWORD = secrets.token_urlsafe(12)
_AS_TEXT = ("Booked provision, ", "Ceded", "Booked provision by item", "Movement of the booked")


def fill(database: Database, folder: Path) -> None:
    """Two signed quarters. A draft, a second purpose and a later analysis must not show."""
    demo = run_demo(database, folder, POLICIES)
    keys = {"basis": demo.closing.run.bases[0].name, "portfolio": "demo"}
    with warnings.catch_warnings(action="ignore"):
        other = valuation.run_valuation(database, CLOSING, purpose="solvency", rate=0.04, **keys)
        for run in (demo.opening.run, demo.closing.run, other):
            valuation.approve_run(database, run.id, by="approver")
        valuation.run_valuation(database, CLOSING, rate=0.01, reason="A draft", **keys)
        valuation.project_run(database, demo.closing.run.id, period="quarter")


@contextmanager
def composed(server: PostgresServer, name: str, folder: Path) -> Iterator[str]:
    """The dashboard's address, while the compose file's service runs as a plain process."""
    stack, (port,) = Stack(folder), free_ports(1)
    stack.variables |= {"READER_PASSWORD": PASSWORD, "DASHBOARD_PASSWORD": PASSWORD}
    stack.places |= {
        "8088": str(port),
        "5432/valuation": f"{server.port}/{name}",
        "/var/lib/superset": str(folder),
    }
    with stack.up(Path.cwd(), "superset") as running:
        yield _address(running)


@contextmanager
def served(file: str, folder: Path) -> Iterator[str]:
    """The dashboard's address, while the command shows a SQLite file."""
    command = ["valuation", "dashboard", "--db", file, "--column", "region", "--folder", folder]
    settings = {"VALUATION_DASHBOARD_PASSWORD": PASSWORD}
    with started([*command, "--port", *free_ports(1)], Path.cwd(), settings) as running:
        yield _address(running)


def _address(running: Running) -> str:
    return running.until(lambda: re.search(r"The dashboard is at (\S+)", running.out))[1]


def differences(shown: Shown, database: Database, date: datetime.date, picture: Path) -> int:
    """How many figures are missing, extra or over half a cent out, or are not in a chart's text."""
    wanted = expected(database, "accounting", date)
    charts = shown.charts(len(wanted))
    shown.page.screenshot(path=picture)
    wrong = 0
    for title, figures in wanted.items():
        drawn, text = charts[title]
        faults = [
            f"{key}: {drawn.get(key)} is drawn, and the view has {figures.get(key)}"
            for key in figures.keys() | drawn.keys()
            if not (key in drawn and key in figures)
            or not isclose(drawn[key], figures[key], rel_tol=0, abs_tol=0.005)
        ]
        if title.startswith(_AS_TEXT):
            shown_as = (f"{abs(amount):,.0f}" for amount in figures.values())
            faults += [f"{amount} is not in its text" for amount in shown_as if amount not in text]
        if date == CLOSING and not figures:
            faults.append("the view has nothing to compare")
        print(f"  {title}: {len(figures)} figures", *faults[:5], sep="\n    WRONG ")
        wrong += len(faults)
    return wrong


def check(owner: str, address: str, folder: Path, name: str) -> int:
    """The differences at the latest date, which the dashboard opens on, and at the one before."""
    with opened(address, PASSWORD) as shown, open_database(owner) as database:
        print(f"{name}, {CLOSING}")
        wrong = differences(shown, database, CLOSING, folder / f"{name}-{CLOSING}.png")
        print(f"{name}, {OPENING}")
        shown.choose(str(CLOSING), str(OPENING))
        return wrong + differences(shown, database, OPENING, folder / f"{name}-{OPENING}.png")


def main(folder: Path) -> int:
    # Installed beforehand, since that can take longer than a service is waited for.
    installed(folder, None, print)
    (folder / "superset.db").unlink(missing_ok=True)
    with TemporaryDirectory() as data, TemporaryDirectory() as work:
        server, file = PostgresServer(server_programs(), Path(data)), f"{work}/año 2026.db"
        server.start()
        try:
            owner = server.new_database()
            with open_database(owner) as database:
                fill(database, Path(work) / "postgresql")
                grant_reader(database, "bi_reader", PASSWORD, columns=["region"])
            with composed(server, owner.rpartition("/")[2], folder) as address:
                wrong = check(owner, address, folder, "PostgreSQL")
        finally:
            server.stop()
        with open_database(file) as database:
            fill(database, Path(work) / "sqlite")
        with served(file, folder) as address:
            wrong += check(file, address, folder, "SQLite")
    print(f"{wrong} wrong")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
