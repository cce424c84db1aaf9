"""One snapshot for several purposes, and a run's own interest.

A life aged 60 meets a force of mortality of 0.02 until it dies at 70, so a death benefit has a
closed form at any flat rate.
"""

from dataclasses import replace
from datetime import date
from math import exp, log

import pytest

import valuation
from tests.small_book import DATE, LIFE, TOTAL, extract_of, flat_basis, policies, rows, stock
from tests.small_close import write_close
from valuation.model.curve import Curve
from valuation.store.snapshots import save_snapshot

YEARS = (date(2036, 3, 15) - DATE).days / 365.25
CURVE = Curve(maturities=(1.0, 30.0), spots=(0.01, 0.03))


def assurance(rate):
    force = 0.02 + log(1 + rate)
    return pytest.approx(0.02 / force * (1 - exp(-force * YEARS)) + exp(-force * YEARS), rel=2e-4)


def load(database, folder, **columns):
    valuation.load_basis(database, flat_basis())
    valuation.load_product(database, LIFE)
    policies(**columns).write_csv(folder / "policies.csv")
    return valuation.load_policies(database, folder / "policies.csv", DATE)


def per_unit(database, run):
    query = f"SELECT reserve / death_benefit FROM bi_reserves WHERE run_id = {run.id}"
    return [share for (share,) in rows(database, query + " ORDER BY policy_id")]


@pytest.fixture
def book(sqlite_url):
    with valuation.open_database(sqlite_url) as database:
        yield database


def test_a_purposes_column_takes_the_place_of_the_plain_one_where_it_is_not_blank(
    database, tmp_path
):
    columns = {"death_benefit@Best Estimate": [0, None, 50], "lump_sum_once@best-estimate": True}
    load(database, tmp_path, **columns)
    plain = valuation.run_valuation(database, DATE, "flat")
    best = valuation.run_valuation(database, DATE, "flat", purpose="best-estimate")
    for run, amounts in ((plain, [1000, 2000, 3000]), (best, [0, 2000, 50])):
        shown = valuation.read_view(database, "bi_reserves", run_id=run.id)
        assert shown["death_benefit"].to_list() == amounts
        assert shown["reserve"].to_list() == pytest.approx(amounts)
    assert valuation.reproduce_run(database, best.id).reproduced
    assert valuation.project_run(database, best.id)["pv_net_outgo"].sum() == pytest.approx(2050)
    assert valuation.run_risk(database, best.id).mean == pytest.approx(2050)
    terms = valuation.explain_reserve(database, best.id, "P3").inputs["policy"]
    assert (terms["death_benefit"], terms["lump_sum_once"]) == (50, True)


def test_each_purpose_pins_only_the_bases_that_it_uses(book, tmp_path):
    load(book, tmp_path, basis="flat", **{"basis@tax": ["tax", "tax", "tax"]})
    valuation.load_basis(book, flat_basis("tax", 0.03))
    plain, tax = (valuation.run_valuation(book, DATE, purpose=one) for one in ("accounting", "tax"))
    assert [[basis.name for basis in run.bases] for run in (plain, tax)] == [["flat"], ["tax"]]
    assert per_unit(book, tax) == [assurance(0.03)] * 3
    grouped = valuation.project_run(book, tax.id, group_by=["basis", "basis@tax"])
    assert grouped["basis", "basis@tax"].unique().rows() == [("tax", "tax")]


def test_an_own_column_of_that_form_keeps_its_meaning_until_the_file_is_loaded_again(
    book, tmp_path
):
    own = {"death_benefit@accounting": "7.0"}
    stock(book, policies(**own))
    with pytest.warns(UserWarning, match="'death_benefit@accounting' is stored as text"):
        run = valuation.run_valuation(book, DATE, "flat")
    assert rows(book, "SELECT sum(reserve) FROM bi_totals") == [(pytest.approx(TOTAL),)]
    assert load(book, tmp_path, **own).is_new
    assert not load(book, tmp_path, **{"Capital fallecimiento@ACCOUNTING": 7}).is_new
    later = valuation.run_valuation(book, DATE, "flat")
    assert valuation.diff_runs(book, run.id, later.id).totals["reserve_to"][0] == pytest.approx(21)


def test_a_simulated_snapshot_keeps_the_terms_for_purposes_and_the_technical_rates(book, tmp_path):
    columns = {"death_benefit@tax": 5, "waiting_months@other": 3, "technical_rate": 0.01}
    load(book, tmp_path, **columns)
    run = valuation.run_valuation(book, DATE, "flat", purpose="tax", rate=0.02)
    drawn = valuation.simulate_run(book, run.id, date(2027, 1, 31), seed=1).policies
    assert drawn["death_benefit", "waiting_months@other", "technical_rate"].row(0) == (5, "3", 0.01)
    assert "death_benefit@tax" not in drawn


def test_a_misspelt_purpose_is_warned_of(book, tmp_path):
    load(book, tmp_path, **{"death_benefit@acounting": 1})
    with pytest.warns(UserWarning, match="'death_benefit@acounting' is not used"):
        valuation.run_valuation(book, DATE, "flat")


@pytest.mark.parametrize(
    ("options", "rates"),
    [
        ({}, [0.05, 0.01, 0.04]),
        ({"rate": 0.02}, [0.02] * 3),
        ({"rate": 0}, [0] * 3),
        ({"max_rate": 0.025}, [0.025, 0.01, 0.025]),
        ({"rate": 0.06, "max_rate": 0.025}, [0.025] * 3),
    ],
)
@pytest.mark.parametrize("holder", ["basis", "product"])
def test_a_rate_replaces_every_rate_and_a_maximum_caps_each(book, holder, options, rates):
    stock(book, policies(technical_rate=[0.05, 0.01, None]))
    if holder == "basis":
        valuation.load_basis(book, flat_basis(rate=0.04))
    else:
        valuation.load_product(book, LIFE.model_copy(update={"technical_rate": 0.04}))
    run = valuation.run_valuation(book, DATE, "flat", **options)
    assert per_unit(book, run) == list(map(assurance, rates))


def test_a_runs_curve_is_pinned_with_it_and_shown_wherever_its_inputs_are(database, tmp_path):
    stock(database, policies(technical_rate=[0.05, None, None]))
    curve = tmp_path / "spots.csv"
    curve.write_text("plazo;tipo\n1;2,0%\n20;2,0%\n30;3,0%\n")
    plain = valuation.run_valuation(database, DATE, "flat")
    run = valuation.run_valuation(database, DATE, "flat", curve=curve)
    curve.unlink()
    assert (per_unit(database, run), run.warnings) == ([assurance(0.02)] * 3, ())
    assert valuation.reproduce_run(database, run.id).reproduced
    (change,) = valuation.diff_runs(database, plain.id, run.id).inputs
    assert (change.input, change.before, change.after[:9]) == ("interest", None, "spots.csv")
    assert change.after in valuation.write_report(database, run.id, tmp_path / "r.html").read_text()
    assert (
        valuation.explain_reserve(database, run.id, "P1").inputs["run"]["interest"] == change.after
    )


@pytest.mark.parametrize("later", [DATE, date(2027, 12, 31)])
@pytest.mark.parametrize("options", [{"rate": 0.02}, {"max_rate": 0.02}])
def test_a_change_in_a_runs_interest_moves_the_reserve_as_a_change_of_curve(book, later, options):
    held = policies(technical_rate=[0.05, None, None], product=["life", "life", "plain"])
    stock(book, held)
    valuation.load_basis(book, flat_basis(rate=0.03))
    valuation.load_product(book, LIFE.model_copy(update={"technical_rate": 0.04}))
    valuation.load_product(book, LIFE.model_copy(update={"name": "plain"}))
    save_snapshot(book, extract_of(held), later)
    first, same = (valuation.run_valuation(book, on, "flat") for on in (DATE, later))
    changed = valuation.run_valuation(book, later, "flat", **options)
    plain, moved = (valuation.explain_movement(book, first.id, one.id) for one in (same, changed))
    added = moved.steps.with_columns(moved.steps["amount"] - plain.steps["amount"])
    effect = valuation.diff_runs(book, same.id, changed.id).totals["change"]
    assert added.filter(step="curve")["amount"].to_list() == pytest.approx(effect.to_list())
    assert added["amount"].abs().sum() == pytest.approx(effect.sum())


def test_a_frame_is_valued_for_a_purpose_as_a_snapshot_is():
    frame = policies(**{"death_benefit@tax": [0, None, 50], "premium@issue": "unknown"})

    def reserves(given, **options):
        values = valuation.value_policies(given, LIFE, flat_basis(), DATE, **options)
        return pytest.approx(values["reserve"].to_list())

    assert (reserves(frame), reserves(frame, purpose="tax")) == ([1000, 2000, 3000], [0, 2000, 50])
    with pytest.raises(valuation.InputError, match=r"premium@issue.*its type is String"):
        reserves(frame, purpose="issue")
    with pytest.raises(valuation.InputError, match="looks like 'premium@tax'"):
        reserves(policies(**{"premuim@tax": 1.0}), purpose="tax")
    on_curve = replace(flat_basis(), curve=CURVE)
    with pytest.warns(UserWarning, match=r"technical rate overrides.*: 1\."):
        valuation.value_policies(policies(technical_rate=[0.01, None, None]), LIFE, on_curve, DATE)


def test_a_run_on_a_curve_counts_the_policies_whose_technical_rate_overrides_it(database, tmp_path):
    columns = {"technical_rate": [0.01, None, None], "technical_rate@tax": [None, 0.02, None]}
    load(database, tmp_path, **columns)
    valuation.load_basis(database, replace(flat_basis(), curve=CURVE))

    def warns(count, purpose):
        with pytest.warns(UserWarning, match=f"technical rate overrides.*: {count}\\."):
            valuation.run_valuation(database, DATE, "flat", purpose=purpose)

    warns(1, "accounting")
    warns(2, "tax")
    valuation.load_product(database, LIFE.model_copy(update={"technical_rate": 0.04}))
    warns(3, "accounting")


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"rate": 2.5}, "per 1"),
        ({"max_rate": float("nan")}, "per 1"),
        ({"rate": 0.02, "curve": "spots.csv"}, "not both"),
        ({"curve": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_interest_is_refused_and_no_run_is_stored(book, options, problem):
    stock(book)
    with pytest.raises(valuation.InputError, match=problem):
        valuation.run_valuation(book, DATE, "flat", **options)
    assert rows(book, "SELECT * FROM runs") == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("keys", "is_discounted"),
    [
        ("rate = 0", [False] * 3),
        ("max_rate = 0", [False] * 3),
        ('curve = "{date}.csv"\nreplace_technical_rates = true', [False] * 3),
        ('curve = "{date}.csv"', [True, False, False]),
    ],
)
def test_a_close_sets_its_runs_interest_and_repeating_it_makes_no_second_run(
    book, tmp_path, keys, is_discounted
):
    close = write_close(tmp_path, valuation=keys)
    policies(technical_rate=[0.05, None, None]).write_csv(tmp_path / f"in-{DATE}.csv")
    (tmp_path / f"{DATE}.csv").write_text("maturity,spot\n1,0\n100,0\n110,0.01\n")
    (closed,) = valuation.close_period(book, close, DATE)
    assert [share < 0.999 for share in per_unit(book, closed.run)] == is_discounted
    assert not valuation.close_period(book, close, DATE)[0].is_new
