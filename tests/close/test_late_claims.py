"""The back-test of an IBNR, and `explain` down to the booked amount, on constant rates."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest

import valuation
from tests.formulas import evaluator
from tests.reference.dates import YEAR
from tests.reference.simple import DATE, frame, policy, product, simple_basis
from tests.small_book import extract_of
from valuation.model.curve import Curve
from valuation.store.bases import save_basis
from valuation.store.products import save_product
from valuation.store.snapshots import save_snapshot

ENTER, DIE, DIE_IN_CLAIM, FORCE, ANNUITY = 0.15, 0.02, 0.4, np.log(1.03), 12000.0
FORCES = {"active.sick": ENTER, "active.dead": DIE, "sick.dead": DIE_IN_CLAIM}
BASIS = simple_basis(FORCES, interest=0.03)
CARE = product(
    annuity={"multiple": {"sick": 1}, "frequency": "continuous"},
    premium={"frequency": "continuous"},
)
#: Reports come evenly over two years.
IBNR = {"method": "delay", "unreported": [[2, 0]]}
SICK = ANNUITY / (DIE_IN_CLAIM + FORCE)


def active(premium):
    return (ENTER * SICK - premium) / (ENTER + DIE + FORCE)


def day(days):
    return DATE + timedelta(int(days))


def life(name, began=None, **terms):
    state = {"state": "active"} if began is None else {"state": "sick", "claim_date": day(began)}
    return policy(policy_id=name, annuity=ANNUITY, issue_date=day(-1100), **state | terms)


@pytest.fixture
def store(cli, sqlite_url, monkeypatch):
    """Stores a snapshot so many days on, and perhaps values it."""
    monkeypatch.setenv("VALUATION_DB", sqlite_url)
    with valuation.open_database() as database:
        save_basis(database, BASIS)
        save_product(database, CARE)

        def snapshot(days, lives, run=True):
            save_snapshot(database, extract_of(frame(lives)), day(days))
            return run and valuation.run_valuation(database, day(days), basis=BASIS.name).id

        snapshot.database = database
        yield snapshot


def pending(name, began, acceptance):
    row = {"policy_id": name, "claim_date": day(began), "state": "sick", "acceptance": acceptance}
    pl.DataFrame([row]).write_csv(f"{name}.csv")
    return {"file": f"{name}.csv"}


def test_each_late_claim_costs_its_closed_form_and_no_other_claim_counts(cli, store):
    names = ("LATE", "DIED", "KNOWN", "NEW", "WAITING", "WELL")
    first = store(0, [life("OLD", -900), *map(life, names)])
    store(181, [life("OLD", -900), life("DIED", -40), life("KNOWN", -20)], run=False)
    claims = [life("OLD", -900), life("LATE", -200), life("KNOWN", -20), life("NEW", 30)]
    last = store(365, [*claims, life("WAITING"), life("WELL")])
    assert "has no provision" in cli("backtest", first, last).err
    rules = {"ibnr": IBNR, "pending": pending("KNOWN", -20, 0.9)}
    booked = valuation.provision_run(store.database, first, rules).items.filter(item="ibnr")
    valuation.approve_run(store.database, first, "Ana")
    valuation.provision_run(store.database, last, {"pending": pending("WAITING", -10, 0.5)})

    found = valuation.backtest_ibnr(store.database, first, last)
    assert found.claims["policy_id"].to_list() == ["DIED", "LATE", "WAITING"]
    cost = np.array([1, 1, 0.5]) * (SICK + ANNUITY * np.array([40, 200, 10]) / YEAR - active(0))
    survival = np.exp(-DIE_IN_CLAIM * np.array([181, 365, 365]) / YEAR)
    to_come = booked["gross"].item() * (1 - 365 / YEAR / 2) ** 2
    (row,) = cli("backtest", first, last, "--format", "json").json
    assert row.pop("product") == CARE.name
    assert row == pytest.approx(
        {"ibnr": booked["gross"].item(), "claims": 3}
        | {"emerged": cost.sum(), "ended_unseen": cost @ (1 / survival - 1)}
        | {"still_to_come": to_come, "outcome": cost @ (1 / survival) + to_come}
        | {"surplus": booked["gross"].item() - cost @ (1 / survival) - to_come},
        rel=2e-3,
    )
    assert "total" in cli("backtest", first, last).out
    assert cli("backtest", last, first).code == 2


def test_an_ibnr_on_the_true_rates_and_delay_passes_its_back_test(store):
    random, count = np.random.default_rng(5), 12_000
    leaves = random.exponential(YEAR / (ENTER + DIE), count) - 1100
    claims = random.random(count) < ENTER / (ENTER + DIE)
    dies = leaves + claims * random.exponential(YEAR / DIE_IN_CLAIM, count)
    reported = leaves + random.uniform(0, 2 * YEAR, count)

    def lives(days):
        shown = claims & (reported <= days)
        alive = np.flatnonzero(dies > days)
        return [life(f"P{n}", np.ceil(leaves[n]) if shown[n] else None) for n in alive]

    first, last = store(0, lives(0)), store(730, lives(730))
    valuation.provision_run(store.database, first, {"ibnr": IBNR})
    totals = valuation.backtest_ibnr(store.database, first, last).totals
    error = 1 / np.sqrt(totals["claims"])
    assert totals["outcome"] == pytest.approx(totals["ibnr"], rel=3 * error)
    assert totals["emerged"] < totals["ibnr"] * (1 - 6 * error)


def test_explain_goes_on_to_what_the_provision_books_for_each_policy(cli, store):
    lives = [
        life("FLOORED", premium=5000.0, surrender_value=300.0),
        life("CLAIMING", premium=900.0),
    ]
    run = store(0, [*lives, life("SICK", -400)])
    assert "booked" not in cli("explain", "SICK", "--run", run, "--format", "json").json
    save_basis(store.database, replace(BASIS, name="prudent", curve=Curve.flat(0.02)))
    valuation.run_valuation(store.database, DATE, basis="prudent", purpose="pricing")
    rules = {"at_least": "pricing", "ibnr": IBNR, "pending": pending("CLAIMING", -73, 0.8)}
    rules |= {"treaty": [{"name": "quota", "share": 0.4, "commission": 0.1}]}
    total = valuation.provision_run(
        store.database, run, rules | {"handling": {"share": 0.03}}
    ).items

    explained = {}
    for name in ("FLOORED", "CLAIMING", "SICK"):
        explained[name] = found = valuation.explain_reserve(store.database, run, name)
        valuation.write_explanation(found, "policy.xlsx")
        book = openpyxl.load_workbook("policy.xlsx")
        row = next(label.row for label, _ in book["Summary"].rows if label.value == "Booked, gross")
        worked = [evaluator(book)("Summary", f"B{row + side}") for side in range(3)]
        assert worked == pytest.approx(list(found.booked_amounts.values()))
    by_policy = pl.concat(one.booked for one in explained.values())["gross", "ceded"].sum()
    in_provision = total.filter(pl.col("item") != "handling")["gross", "ceded"].sum()
    assert by_policy.row(0) == pytest.approx(in_provision.row(0))
    floored = dict(explained["FLOORED"].booked["item", "gross"].rows())
    assert floored["floor"] == pytest.approx(300 - active(5000), rel=2e-3)
    assert explained["SICK"].inputs["provision"]["binds"] == "other basis"
    assert explained["SICK"].inputs["provision"]["booked_by_product_only"] == "handling"

    gross = explained["CLAIMING"].booked_amounts["gross"]
    explain = ("explain", "CLAIMING", "--run", run)
    assert cli(*explain, "--format", "json").json["booked_gross"] == pytest.approx(gross)
    assert f"{gross:,.2f}" in cli(*explain).out.strip().splitlines()[-1]
    assert "siniestros pendientes" in cli(*explain, "--language", "es").out
