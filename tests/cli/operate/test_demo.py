"""The demonstration's steps and output. tests/flows runs all of it, through Prefect."""

import re
import shlex
from pathlib import Path

import pytest

from tests.small_book import rows, scalar
from valuation.close.demo import CLOSE_FILE, lay_out
from valuation.store.database import open_database
from valuation.store.products import list_products

DEMO = ("demo", "--no-flow", "--policies", 200)


def lighten(*left_out):
    """Lay out its folder with one scenario for the standard set, and without some keys."""
    folder = Path("valuation-demo")
    lay_out(folder)
    (folder / "one.toml").write_text('[[scenario]]\nname = "one"\ninterest.rate = 0.05\n')
    text = (folder / CLOSE_FILE).read_text("utf-8").replace('"standard"', '"one.toml"')
    for key in left_out:
        text = re.sub(rf"(?m)^{key} = .*\n", "", text)
    (folder / CLOSE_FILE).write_text(text, "utf-8")


def test_the_demo_closes_two_quarters_and_every_command_that_it_suggests_works(cli):
    lighten()
    outcome = cli(*DEMO)
    assert outcome.code == 0, outcome.err
    assert "claim-cut-off" not in outcome.err
    lines = outcome.out.splitlines()
    steps = outcome.out.partition("Movement\n")[2].partition("Largest")[0]
    assert ("interest" in steps, re.findall(r" -?0\.00\b", steps)) == (True, [])
    report = Path(lines[-1].removeprefix("The report: "))
    assert "<html" in report.read_text("utf-8")
    with open_database() as database:
        reserves = rows(database, "SELECT reserve FROM bi_runs ORDER BY valuation_date")
        [(opening,), (closing,)] = reserves
        moved = scalar(database, "SELECT sum(amount) FROM bi_movements")
        assert moved == pytest.approx(closing - opening)
        assert scalar(database, "SELECT min(reserve) FROM bi_totals WHERE state = 'active'") > 0
        assert f"{closing:,.2f}" in outcome.out
        totals = "SELECT sum(gross), sum(net) FROM bi_provisions GROUP BY run_id ORDER BY run_id"
        (was, _), (gross, net) = rows(database, totals)
        assert gross > max(closing, net)
        entered = "SELECT sum(credit - debit) FROM bi_journal WHERE run_id = 2 AND account < '39'"
        assert scalar(database, entered) == pytest.approx(gross - was, abs=0.05)
        assert outcome.out.index(f"{net:,.2f}") < outcome.out.index("Journal of run 2, from")
        assert rows(database, "SELECT * FROM bi_official_reserves") == []

    again = cli(*DEMO, "--format", "json").json
    assert (again["from_run_id"], again["run_id"], again["report"]) == (1, 2, str(report))

    suggested = [shlex.split(line)[1:] for line in lines if line.startswith("  valuation ")]
    assert len(suggested) > 3
    for command in suggested:
        followed = cli(*command)
        assert followed.code == 0, command
        assert "no known cause" not in followed.err


def test_the_demo_never_supersedes_a_users_product(cli, tmp_path):
    (tmp_path / "own.toml").write_text('name = "renta"\nannuity.multiple.grade3 = 2\n')
    cli("product", "load", "own.toml")
    assert cli(*DEMO, "--db", "valuation.db").code == 2
    lighten("provision", "journal", "experience", "report")
    outcome = cli("demo", "--no-flow", "--policies", 100)
    assert "demo.db" in next(line for line in outcome.out.splitlines() if "runs list" in line)
    with open_database() as database:
        assert list_products(database)["name", "version"].rows() == [("renta", 1)]
