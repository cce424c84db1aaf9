"""Starts `valuation dashboard` on PostgreSQL as a reader, and compares its charts with the views.

Screenshots go to the folder that is the one argument, where Superset is also installed.
"""

import datetime
import os
import secrets
import subprocess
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
from tests.services import free_ports
from valuation.close.demo import CLOSING, OPENING, run_demo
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
def served(url: str, folder: Path, *options: str) -> Iterator[str]:
    """The dashboard's address, while the command runs."""
    program = Path(sys.executable).with_name("valuation")
    command = [program, "dashboard", "--folder", folder, "--port", str(*free_ports(1)), *options]
    settings = {"VALUATION_DB": url, "VALUATION_DASHBOARD_PASSWORD": PASSWORD}
    with subprocess.Popen(
        command, env=os.environ | settings, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            ready = next(line for line in server.stdout if line.startswith("The dashboard is at"))
            yield ready.split()[-1]
        finally:
            server.terminate()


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


def check(owner: str, reader: str, folder: Path, name: str, *options: str) -> int:
    """The differences at the latest date, which the dashboard opens on, and at the one before."""
    with (
        served(reader, folder, *options) as address,
        opened(address, PASSWORD) as shown,
        open_database(owner) as database,
    ):
        print(f"{name}, {CLOSING}")
        wrong = differences(shown, database, CLOSING, folder / f"{name}-{CLOSING}.png")
        print(f"{name}, {OPENING}")
        shown.choose(str(CLOSING), str(OPENING))
        return wrong + differences(shown, database, OPENING, folder / f"{name}-{OPENING}.png")


def main(folder: Path) -> int:
    (folder / "superset.db").unlink(missing_ok=True)
    with TemporaryDirectory() as data, TemporaryDirectory() as work:
        server = PostgresServer(server_programs(), Path(data))
        server.start()
        try:
            owner = server.new_database()
            with open_database(owner) as database:
                fill(database, Path(work) / "postgresql")
                grant_reader(database, "bi_reader", PASSWORD, columns=["region"])
            reader = server.url(owner.rpartition("/")[2], "bi_reader", PASSWORD)
            wrong = check(owner, reader, folder, "PostgreSQL")
        finally:
            server.stop()
    print(f"{wrong} wrong")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
