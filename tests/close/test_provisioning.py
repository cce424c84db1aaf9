"""A provision beside stored runs: its views, journal, movement, signature and close.

Nobody dies and interest is zero, so each reserve is the cash that is left to 2036.
"""

import re
from datetime import date
from pathlib import Path

import polars as pl
import pytest
import sqlalchemy as sa

from tests.pages import DOCS, copy_files, replay
from tests.reported import Page
from tests.small_book import policies, rows
from valuation.store.database import open_database
from valuation.store.failures import DatabaseError

FILES = {
    "basis.toml": 'name = "still"\nstates = ["healthy", "sick", "dead"]\nlimiting_age = 80\n'
    'interest.rate = 0\nintensities.table = "rates.csv"\n',
    "rates.csv": "age,from,to,rate\n"
    + "".join(f"{age},healthy,sick,0\n{age},sick,dead,0\n" for age in range(50, 80)),
    "care.toml": 'name = "care"\npremium.frequency = 1\nannuity.multiple.sick = 1\n[maturity]\n',
    "pending-2026.csv": "Póliza;Fecha de siniestro;Estado;Probabilidad\nP2;15/11/2026;Sick;50%\n",
    "pending-2027.csv": "policy_id,claim_date,state,acceptance\n",
    "rules.toml": """
pending.file = "pending-{year}.csv"
ibnr = { method = "share", share = 0.1 }
handling.share = 0.02

[[adjustment]]
product = "care"
amount = -100.004
reason = "=A duplicate"

[[treaty]]
name = "half"
share = 0.5
commission = 0.1
""",
    "plain.toml": "",
    "close.toml": """
products = "care.toml"
policies.file = "in-{year}Q{quarter}.csv"

[[valuation]]
basis = "basis.toml"
provision = "rules.toml"
journal = "out/journal-{date}-{version}.csv"
runoff = "year"
scenarios = "rates.toml"
movement = true
report = "out/{date}.html"
""",
    "rates.toml": '[[scenario]]\nname = "up"\ninterest.rate = 0.05\n',
}
#: P1 has 2,000 to come less 900, P2 only pays, and P3 is in claim. P2's claim is worth 12,200.
GROSS = {
    "active lives": 200,
    "claims in payment": 12_000,
    "floor": 900,
    "other basis": 0,
    "pending claims": 6100,
    "ibnr": 1810,
    "handling": 97.2,
    "adjustment": -100.004,
}
CEDED = 595 + 6000 + 3050 + 905


def write_policies(year, **changes):
    columns = {
        "product": "care",
        "issue_date": date(2020, 12, 31),
        "end_date": date(2036, 12, 31),
        "state": ["healthy", "healthy" if year == 2026 else "sick", "sick"],
        "claim_date": [None, None if year == 2026 else date(2026, 11, 15), date(2025, 1, 1)],
        "premium": 100.0,
        "annuity": 1200.0,
        "maturity_benefit": [2000.0, 0.0, 0.0],
    }
    policies(**columns | changes).drop("death_benefit").write_csv(f"in-{year}Q4.csv")


@pytest.fixture
def do(cli, request, monkeypatch):
    """Lays out the files, and gives a way to run a command that must succeed."""
    monkeypatch.setenv(
        "VALUATION_DB", request.getfixturevalue(getattr(request, "param", "sqlite_url"))
    )
    monkeypatch.setenv("VALUATION_USER", "Ana")
    for name, text in FILES.items():
        Path(name).write_text(text, "utf-8")

    def run(command):
        outcome = cli(*command.split())
        assert outcome.code == 0, outcome.err
        return outcome

    run("basis load basis.toml")
    run("product load care.toml")
    return run


def value(do, year, options="", **changes):
    write_policies(year, **changes)
    do(f"policies load in-{year}Q4.csv --date {year}-12-31")
    return do(f"run --date {year}-12-31 --basis still --format json {options}").json["run_id"]


def book(do, year, rules="rules.toml", **changes):
    run = value(do, year, "--reason why", **changes)
    do(f"provision --run {run} --rules {rules}")
    return run


def query(sql):
    with open_database() as database:
        return rows(database, sql)


def balances(entries):
    """Credit less debit, by account."""
    found = (
        pl.DataFrame(entries).group_by("account").agg((pl.col("credit") - pl.col("debit")).sum())
    )
    return {account: round(amount, 2) for account, amount in found.rows() if round(amount, 2)}


def assert_the_ledger_holds(run):
    """The signed journals add up to a provision, account by account."""
    held = "SELECT sum(credit - debit) FROM bi_official_journal WHERE account LIKE"
    [(gross, ceded)] = query(
        f"SELECT sum(gross), sum(ceded) FROM bi_provisions WHERE run_id = {run}"
    )
    assert query(f"{held} '3%' AND account NOT LIKE '39%'") == [(pytest.approx(gross, abs=0.01),)]
    assert query(f"{held} '39%'") == [(pytest.approx(-ceded, abs=0.01),)]


@pytest.mark.parametrize("do", ["sqlite_url", "postgres_url"], indirect=True)
def test_a_provision_is_stored_signed_guarded_and_reproduced(do, cli):
    run = value(do, 2026)
    shown = do(f"provision --run {run} --rules rules.toml --by-policy each.csv").out
    assert "21,007.20" in shown
    assert "-100.00 to care, by Ana: =A duplicate" in shown
    assert dict(query("SELECT item, gross FROM bi_provisions")) == pytest.approx(GROSS)
    assert query("SELECT sum(ceded) FROM bi_provisions") == [(pytest.approx(CEDED),)]
    assert pl.read_csv("each.csv")["binds"].to_list() == ["reserve", "floor", "reserve"]

    assert query("SELECT * FROM bi_official_provisions") == []
    do(f"runs approve {run} --by Bea")
    Path("pending-2026.csv").unlink()
    do(f"provision --run {run} --rules plain.toml")
    assert dict(query("SELECT item, gross FROM bi_official_provisions")) == pytest.approx(GROSS)
    assert do(f"runs reproduce {run} --format json").json["differing_provision_items"] == 0
    for change in ("UPDATE provisions SET gross = 1", "DELETE FROM journal"):
        refused = pytest.raises(DatabaseError, match="cannot be")
        with open_database() as database, refused, database.writing() as connection:
            connection.execute(sa.text(change))


def test_an_altered_provision_is_not_reproduced(do, cli):
    run = book(do, 2026)
    with open_database() as database, database.writing() as connection:
        connection.execute(sa.text("DROP TRIGGER provisions_update_guard"))
        connection.execute(
            sa.text("UPDATE provisions SET ceded = ceded + 0.01 WHERE item = 'ibnr'")
        )
    outcome = cli("runs", "reproduce", run)
    assert (outcome.code, "ibnr" in outcome.out) == (1, True)
    assert "not what the stored rules give" in outcome.err


def test_the_journal_releases_the_whole_opening_and_charges_the_whole_closing(do):
    first, second = book(do, 2026), book(do, 2027)
    assert "no approval covers" in do(f"journal --run {second}").err
    do(f"runs approve {first} --by Bea")
    opening = do(f"journal --run {first} --format json").json
    assert balances(opening) == {
        **{"3120": 13_000, "6931": -13_000, "3510": 6100, "3520": 1810, "3530": 97.2},
        **{"6935": -8007.2, "3910": -6595, "3940": -3955, "6939": CEDED},
    }
    entries = do(f"journal --run {second} --format json -o journal.xlsx").json
    assert balances(entries) == {
        **{"3120": 9700, "7931": 13_000, "6931": -22_700, "3510": -6100, "3520": 350},
        **{"3530": -54, "7935": 8007.2, "6935": -2203.2, "3910": -4845, "3940": 2875},
        **{"7939": -CEDED, "6939": 12_520},
    }
    stored = query(f"SELECT account, debit, credit FROM bi_journal WHERE run_id = {second}")
    assert stored == [(one["account"], one["debit"], one["credit"]) for one in entries]
    assert pl.read_excel("journal.xlsx")["debit"].to_list() == [one["debit"] for one in entries]
    assert "Dotación del saldo final" in do(f"journal --run {second} --language es").out


def test_every_account_can_be_changed_and_an_old_one_is_emptied(do):
    accounts = '[accounts]\nclaims_in_payment.balance = 3510\nmathematical.charge = "A-1"\n'
    Path("moved.toml").write_text(accounts)
    do(f"runs approve {book(do, 2026, 'plain.toml')} --by Bea")
    entries = do(f"journal --run {book(do, 2027, 'moved.toml')} --format json").json
    assert balances(entries) == {"3120": -11_900, "3510": 21_600, "7931": 13_100, "A-1": -22_800}


def test_restatements_give_correcting_entries_and_the_signed_journals_add_up(do):
    for year in (2026, 2027):
        do(f"runs approve {book(do, year)} --by Bea")
    restated = book(do, 2027, maturity_benefit=[2400.0, 0.0, 0.0])
    entries = do(f"journal --run {restated} --format json").json
    assert balances(entries) == {"3120": 400, "6931": -400, "3910": -200, "6939": 200}
    assert all(one["description"].startswith("Correction") for one in entries)
    do(f"runs approve {restated} --by Bea")
    assert_the_ledger_holds(restated)

    # The next year released the old balance, so its release is corrected too.
    earlier = book(do, 2026, maturity_benefit=[2100.0, 0.0, 0.0])
    entries = do(f"journal --run {earlier} --format json").json
    assert balances([one for one in entries if one["entry_date"] < "2027"])["3120"] == 100
    assert balances(entries) == {"6931": -100, "7931": 100, "6939": 50, "7939": -50}
    do(f"runs approve {earlier} --by Bea")

    assert "are signed already" in do(f"provision --run {restated} --rules plain.toml").err
    do(f"runs approve {restated} --by Bea")
    assert_the_ledger_holds(restated)
    before = query("SELECT * FROM bi_journal")
    for run in range(1, 5):
        do(f"journal --run {run}")
    assert query("SELECT * FROM bi_journal") == before


def test_a_journal_that_was_signed_before_its_opening_is_completed(do):
    first, second = book(do, 2026), book(do, 2027)
    do(f"runs approve {first} --by Bea")
    assert "Run `valuation journal`" in do(f"runs approve {second} --by Bea").err
    do(f"journal --run {second}")
    assert "journal" not in do(f"runs approve {second} --by Bea").err
    assert_the_ledger_holds(second)


def test_at_least_takes_a_run_of_the_same_snapshot_and_keeps_it(do, cli):
    Path("greater.toml").write_text('\nat_least = "pricing"\n')
    stale = value(do, 2026, "--purpose pricing", premium=1.0)
    run = value(do, 2026, **{"premium@pricing": 50.0})
    refused = cli("provision", "--run", run, "--rules", "greater.toml")
    assert refused.code == 2
    assert f"line 2, key at_least, value 'pricing': run {stale} of this purpose" in refused.err
    assert query("SELECT * FROM bi_analyses") == []

    other = do("run --date 2026-12-31 --basis still --purpose pricing --format json").json["run_id"]
    assert f"that of run {other}" in do(f"provision --run {run} --rules greater.toml").out
    binding = query("SELECT gross, policies FROM bi_provisions WHERE item = 'other basis'")
    assert binding == [(pytest.approx(450), 1)]
    do(f"runs approve {run} --by Bea")
    assert "the other basis of its provision" in cli("runs", "prune", other).err


def test_a_pending_claim_on_an_unknown_policy_stores_nothing(do, cli):
    Path("pending-2026.csv").write_text(
        "policy_id,claim_date,state,acceptance\nP9,2026-11-01,sick,1"
    )
    refused = cli("provision", "--run", value(do, 2026), "--rules", "rules.toml")
    assert refused.code == 2
    assert "pending-2026.csv, line 2, policy P9: the snapshot has no such policy" in refused.err
    assert query("SELECT * FROM bi_analyses") == []
    assert "has no provision" in cli("journal", "--run", 1).err


def booked_steps():
    found = query("SELECT step, gross, ceded FROM bi_booked_movements")
    return {
        step: (round(gross, 2), round(ceded, 2))
        for step, gross, ceded in found
        if round(abs(gross) + abs(ceded), 2)
    }


def test_the_booked_movement_leads_from_one_provision_to_the_next(do):
    first, second = book(do, 2026), book(do, 2027)
    assert "closing provision" in do(f"movement {first} {second}").out
    steps = {
        "late-reported claims": (12_900, 6405),
        "expected premiums": (100, 50),
        "expected benefits": (-2400, -1200),
        "expected expenses": (0, -5),
        "floor": (-900, -405),
        "pending claims": (-6100, -3050),
        "ibnr": (350, 175),
        "handling": (-54, 0),
    }
    assert booked_steps() == steps
    Path("rules.toml").write_text(FILES["rules.toml"].replace("0.02", "0"))
    do(f"provision --run {second} --rules rules.toml")
    assert booked_steps() == steps | {"handling": (-97.2, 0)}

    assert "one step" in do(f"provision --run {second} --rules plain.toml").err
    assert booked_steps()["treaties"] == (0, -6190)
    do(f"movement {first} {second}")
    assert booked_steps()["treaties"] == (0, -11_440)


def test_a_close_books_the_provision_and_its_report_opens_with_it(do, cli):
    write_policies(2026)
    write_policies(2027)
    do("close --date 2026-12-31")
    do("runs approve 1 --by Bea")
    Path("pending-2027.csv").rename("late.csv")
    assert "pending-2027.csv" in cli("close", "--date", "2027-12-31").err
    Path("pending-2027.csv").write_text(FILES["pending-2027.csv"] + "P9,2027-11-01,sick,1")
    assert "no such policy" in cli("close", "--date", "2027-12-31").err
    assert query("SELECT count(*) FROM bi_snapshots") == [(1,)]
    Path("late.csv").replace("pending-2027.csv")
    do("close --date 2027-12-31")
    do("runs approve 2 --by Bea")
    do("close --date 2027-12-31")
    assert query("SELECT count(*) FROM bi_analyses WHERE NOT signed") == [(0,)]

    assert_the_ledger_holds(2)
    assert pl.read_csv("out/journal-2027-12-31-1.csv")["debit"].sum() == pytest.approx(68_980.4)
    moved = query("SELECT sum(gross), sum(net) FROM bi_official_booked_movements")
    assert moved == [pytest.approx((3896, 1926))]
    today = (
        "SELECT sum(ceded_reserve) FROM bi_runoff WHERE run_id = 1 AND period_end = '2026-12-31'"
    )
    assert query(today) == [(pytest.approx(6190),)]
    assert query("SELECT count(net_change) FROM bi_scenarios") == [(2,)]
    page = Page(Path("out/2026-12-31.html").read_text("utf-8"))
    assert re.findall("<dd>(.*?)</dd>", page.source)[:3] == ["21,007.20", "10,550.00", "10,457.20"]
    assert page.row("Pending claims") == ["6,100.00", "3,050.00", "3,050.00", "1"]
    assert ["care", "-100.00", "=A duplicate", "Ana"] in page.rows
    do("report --run 2 -o es.xlsx --language es")


def test_the_tutorial_takes_a_user_from_a_run_to_a_journal(cli):
    page = DOCS / "provision.md"
    copy_files(page)
    replay(cli, page)
    assert_the_ledger_holds(3)
    assert pl.read_csv("each.csv")["binds"].to_list() == ["reserve", "floor", "reserve", "reserve"]
