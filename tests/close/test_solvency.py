"""Solvency II on stored runs: the dated rules, the basic curve, the templates and the duration."""

from dataclasses import replace
from datetime import date
from math import exp

import fastexcel
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.reference.simple import frame, policy, product, simple_basis
from tests.small_book import extract_of, policies
from tests.small_close import write_close
from valuation import (
    close_period,
    load_basis,
    load_product,
    project_run,
    read_view,
    run_duration,
    run_valuation,
    solvency_templates,
    stress_run,
    write_report,
)
from valuation.close.provisioning import provision_from_file
from valuation.model.basis import Expenses, Provenance
from valuation.model.curve import Curve, Tail
from valuation.store.snapshots import save_snapshot

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

BEFORE, AFTER = date(2027, 1, 29), date(2027, 1, 30)
#: The usual accuracy of the tabulated method, 2e-5 of a reserve, on one of about 6,000.
NEAR = 0.12
BASIS = simple_basis({"active.dead": 0.05}, interest=0.02, expenses=Expenses(per_policy=10))
CONTRACT = product(maturity={}, premium={"frequency": 1})


def valued(database, day, basis=BASIS, years=8, **columns):
    """One pure endowment of 10,000."""
    row = policy(maturity_benefit=1e4, end_date=day.replace(year=day.year + years), **columns)
    load_basis(database, basis)
    load_product(database, CONTRACT)
    save_snapshot(database, extract_of(frame([row])), day)
    return run_valuation(database, day, "simple").id


def capital(database, run, column="amount", **settings):
    return dict(stress_run(database, run, "solvency2", **settings).capital["item", column].rows())


@pytest.mark.parametrize(
    ("day", "down", "cost", "taper"),
    [(BEFORE, 0.02 * 0.64, 0.06, 1), (AFTER, 0.02 * 0.62 - 0.0062, 0.0475, 0.96)],
)
def test_a_run_takes_the_rules_of_its_date(database, day, down, cost, taper):
    run = valued(database, day, replace(BASIS, expenses=Expenses()))
    found, paid = capital(database, run), 1e4 * exp(-0.4)
    assert found["interest down"] == pytest.approx(paid * ((1 + down) ** -8 - 1.02**-8), abs=NEAR)
    longevity = 1e4 * 1.02**-8 * (exp(-0.32) - exp(-0.4))
    # The capital grows with interest until the payment, so each year's cost has one value today.
    margin = cost * longevity / 1.02 * sum(taper**year for year in range(8))
    assert (found["slt health"], found["risk margin"]) == pytest.approx(
        (longevity, margin), abs=NEAR
    )


def test_as_of_shows_the_effect_of_the_amendment_and_stores_nothing(cli, database):
    run, later = valued(database, BEFORE), valued(database, AFTER)
    own = capital(database, run)
    stored = {name: read_view(database, name) for name in ("solvency", "scenarios", "s12_01")}
    asked = ("--scenarios", "solvency2", "--as-of", AFTER, "--capital", "--format", "json")
    outcome = cli("stress", "--run", run, *asked)
    assert "Nothing is stored" in outcome.err
    assert all(read_view(database, name).equals(rows) for name, rows in stored.items())
    amended = capital(database, later)
    for row in outcome.json:
        new, old = amended[row["item"]], own[row["item"]]
        found = (row["amount"], row["amount_in_force"], row["change"])
        assert found == pytest.approx((new, old, new - old), abs=NEAR)
    assert capital(database, later, as_of=BEFORE) == pytest.approx(own, abs=NEAR)
    assert "settings of 'solvency2'" in cli("stress", "--run", run, "--as-of", AFTER).err


def test_the_volatility_adjustment_lowers_the_capital_but_not_the_risk_margin(database):
    plain = capital(database, valued(database, AFTER))
    curve = Curve(maturities=(1,), spots=(0.025,), basic=BASIS.curve)
    adjusted = capital(database, valued(database, AFTER, replace(BASIS, curve=curve)))
    assert adjusted["risk margin"] == pytest.approx(plain["risk margin"])
    assert adjusted["longevity"] == pytest.approx(
        plain["longevity"] * (1.02 / 1.025) ** 8, rel=1e-3
    )
    without, within = read_view(database, "runs")["reserve"]
    assert adjusted["without volatility adjustment"] == pytest.approx(without - within)


def test_an_adjusted_curve_that_lacks_its_basic_one_is_warned_of(database):
    settings = {"interest": {"curve": "eiopa.xlsx", "volatility_adjustment": True}}
    run = valued(database, BEFORE, replace(BASIS, provenance=Provenance(settings)))
    assert [one.code for one in stress_run(database, run, "solvency2").warnings] == [
        "no-basic-curve"
    ]


def test_a_smith_wilson_curve_after_the_amendment_is_warned_of_with_the_amount(database):
    curve = Curve(maturities=(1,), spots=(0.02,), tail=Tail(method="smith-wilson"))
    run = valued(database, AFTER, replace(BASIS, curve=curve, expenses=Expenses()), years=40)
    ratio = (1.02 / 1.033) ** (20 - (1 - exp(-2.2)) / 0.11)
    (warning,) = stress_run(database, run, "solvency2").warnings
    assert warning.amount == pytest.approx(1e4 * exp(-2) * 1.02**-40 * (ratio - 1), abs=0.005)
    assert stress_run(database, run, "solvency2", as_of=BEFORE).warnings == ()


def test_the_templates_tie_to_the_run_and_its_run_off(cli, database, tmp_path):
    run = valued(
        database, AFTER, years=52, premium=50.0, surrender_value=123.0, birth_date=date(1990, 5, 5)
    )
    assert cli("templates", "--run", run, "-o", "qrt.xlsx").code == 0
    totals = read_view(database, "totals").row(0, named=True)
    margin = read_view(database, "solvency", item="risk margin")["amount"].item()
    reserve = totals["reserve"]
    assert dict(read_view(database, "bi_s12_01")["code", "amount"].rows()) == pytest.approx(
        {"R0030": reserve, "R0040": 0, "R0080": 0, "R0090": reserve, "R0100": margin}
        | {"R0200": reserve + margin, "R0210": reserve + margin, "R0300": 123}
        | {"R0230": totals["pv_benefits"], "R0260": totals["pv_expenses"]}
        | {"R0270": totals["pv_premiums"]}
    )
    flows, kinds = read_view(database, "bi_s13_01"), ("benefits", "expenses", "premiums")
    yearly = project_run(database, run).group_by("period_end", maintain_order=True)
    yearly = yearly.agg(pl.sum(*kinds))[kinds].to_numpy()
    expected = np.add.reduceat(yearly, [*range(1, 32), 41, 51])
    assert flows[kinds].to_numpy() == pytest.approx(expected, abs=1e-8)
    assert flows["code", "years"][[0, 29, 30, 32]].rows() == [
        *(("R0010", "1"), ("R0300", "30"), ("R0310", "31-40"), ("R0330", "51 and later"))
    ]
    book, stored = fastexcel.read_excel(tmp_path / "qrt.xlsx"), solvency_templates(database, run)
    for name, rows in {"S.12.01": stored.s12_01, "S.13.01": stored.s13_01}.items():
        written = book.load_sheet(name).to_polars()
        assert written[:, 2:].to_numpy() == pytest.approx(rows[:, 2:].to_numpy())
    cells = cli("templates", "--run", run, "--format", "json").json
    assert (len(cells), cells[0]["amount"]) == (11 + 33 * 4, pytest.approx(reserve))


def test_the_duration_is_stored_beside_the_run(cli, database):
    run = valued(database, AFTER, replace(BASIS, expenses=Expenses()))
    found = cli("duration", "--run", run, "--key-rates", "5,10", "--format", "json").json
    assert (found["duration"], found["convexity"]) == pytest.approx((8 / 1.02, 72 / 1.02**2))
    stored = read_view(database, "bi_durations").row(0, named=True)
    assert stored["reserve"] == read_view(database, "runs")["reserve"].item()
    by_maturity = read_view(database, "bi_key_rates")["dv01"].to_list()
    assert by_maturity == pytest.approx([0.4 * stored["dv01"], 0.6 * stored["dv01"]])
    assert cli("duration", "--run", run, "--format", "csv").out.split(",")[5] == "dv01_1"
    assert "total" in cli("duration", "--run", run).out


def test_a_close_for_solvency_extrapolates_by_the_method_of_each_date(database, tmp_path):
    days = date(2026, 12, 31), date(2027, 3, 31)
    asked = """curve = "curve-{date}.csv"
interest.ufr = 0.033
interest.basic_curve = "basic-{date}.csv"
replace_technical_rates = true
scenarios = "solvency2"
templates = "out/templates-{date}.xlsx"
duration = true
runoff = true
group_by = "age_band"
band_years = 5"""
    path, methods = write_close(tmp_path, *days, valuation=asked), []
    for day in days:
        (tmp_path / f"curve-{day}.csv").write_text("maturity,spot\n1,0.022\n20,0.022\n")
        (tmp_path / f"basic-{day}.csv").write_text("maturity,spot\n1,0.02\n20,0.02\n")
        (closed,) = close_period(database, path, day)
        curve = closed.run.interest.curve
        methods.append((curve.tail.method, round(curve.basic.spots[19], 3)))
        assert closed.reports == (tmp_path / "out" / f"templates-{day}.xlsx",)
    assert methods == [("smith-wilson", 0.02), ("solvency2-2027", 0.02)]
    assert read_view(database, "durations").height == 2
    assert set(read_view(database, "runoff")["age_band"]) == {"60-64"}


def test_a_close_projects_once_for_its_run_off_and_its_capital(database, tmp_path, monkeypatch):
    asked = """provision = "rules.toml"
runoff = "year"
group_by = "sex"
scenarios = "solvency2"
default_probability = 0.01"""
    path = write_close(tmp_path, AFTER, valuation=asked)
    (tmp_path / "rules.toml").write_text('[[treaty]]\nname = "q"\nshare = 0.4\ncommission = 0.1\n')
    (tmp_path / "life.toml").write_text('name = "life"\n[death_benefit]\n[premium]\n')
    basis = tmp_path / "basis.toml"
    basis.write_text(basis.read_text().replace("rate = 0", "rate = 0.02\nexpenses.per_policy = 9"))
    policies().with_columns(premium=70.0).write_csv(tmp_path / f"in-{AFTER}.csv")
    with monkeypatch.context() as patch:
        patch.delattr("valuation.analysis.stress.solvency_losses.cash_flows")
        close_period(database, path, AFTER)
    in_close = [read_view(database, name) for name in ("solvency", "s13_01")]
    stress_run(database, 1, "solvency2", default_probability=0.01)
    for name, rows in zip(("solvency", "s13_01"), in_close, strict=True):
        assert_frame_equal(read_view(database, name), rows, rel_tol=1e-9)
    assert all(in_close[1][name].sum() > 0 for name in ("premiums", "expenses", "recoverables"))


def reinsured(database, run, folder, share=0.4):
    rules = f'floor = false\n[[treaty]]\nname = "quota"\nshare = {share}\ncommission = 0.1\n'
    (folder / "rules.toml").write_text(rules)
    provision_from_file(database, run, folder / "rules.toml")


def test_a_quota_share_takes_its_part_of_each_risk_but_that_of_expenses(database, tmp_path):
    run = valued(database, AFTER, premium=50.0)
    before = stress_run(database, run, "solvency2", default_probability=0.01)
    assert [one.code for one in before.warnings] == ["no-treaty"]
    reinsured(database, run, tmp_path)
    found = stress_run(database, run, "solvency2")
    gross, net = (dict(found.capital["item", side].rows()) for side in ("amount", "net"))
    assert found.capital["amount"][:-2].to_list() == pytest.approx(before.capital["amount"])

    def ceded(mortality):
        due = [(date(year, 12, 31) - AFTER).days / 365.25 for year in range(2027, 2035)]
        premiums = sum(50 * (exp(-mortality) / 1.02) ** t for t in due)
        return 0.4 * (1e4 * exp(-8 * mortality) * 1.02**-8 - 0.9 * premiums)

    assert gross["recoverables"] == pytest.approx(ceded(0.05), abs=NEAR)
    longevity, expense = gross["longevity"] - (ceded(0.04) - ceded(0.05)), gross["expense"]
    assert (net["longevity"], net["expense"]) == pytest.approx((longevity, expense), abs=NEAR)
    total = (longevity**2 + expense**2 + 0.5 * longevity * expense) ** 0.5
    assert net["slt health"] == pytest.approx(total, abs=NEAR)
    assert [one.code for one in found.warnings] == ["no-default-adjustment"]
    assert read_view(database, "bi_solvency")["net"].to_list() == list(net.values())
    assert capital(database, run, "net_in_force", as_of=BEFORE) == pytest.approx(net)


def test_the_templates_are_net_of_the_treaties_that_the_run_has_now(database, tmp_path):
    run = valued(database, AFTER, replace(BASIS, expenses=Expenses()))
    margin, reserve = capital(database, run)["risk margin"], 1e4 * exp(-0.4) * 1.02**-8
    reinsured(database, run, tmp_path, share=0.9)
    stress_run(database, run, "solvency2", default_probability=0.002)
    reinsured(database, run, tmp_path)
    found = solvency_templates(database, run, tmp_path / "qrt.xlsx")
    # The payment of the eighth year is taken at its middle.
    adjusted = 0.4 * reserve * (1 - 0.5 * 0.002 / 0.998 * 7.5 / 1.02)
    expected = {"R0040": 0.4 * reserve, "R0080": adjusted, "R0090": reserve - adjusted}
    expected |= {"R0100": 0.6 * margin, "R0210": reserve + 0.6 * margin - adjusted}
    rows = dict(found.s12_01["code", "amount"].rows())
    assert {code: rows[code] for code in expected} == pytest.approx(expected, abs=NEAR)
    ceded = project_run(database, run)["ceded_benefits"].sum()
    assert found.s13_01["recoverables"].sum() == pytest.approx(ceded)
    run_duration(database, run)
    page = write_report(database, run, tmp_path / "report.html", "es").read_text("utf-8")
    assert all(words in page for words in ("Neto", "R0080 Importes", "Duración modificada", "7,84"))
