from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.small_book import DATE, LIFE, extract_of, flat_basis, policies, rows, scalar
from valuation.errors import InputError
from valuation.model.basis import AgeRule, Basis, Expenses, Lapse, Provenance, Repair, Source, Time
from valuation.model.curve import Curve
from valuation.model.policies import KNOWN
from valuation.model.product import Annuity, Product
from valuation.model.snapshot import REJECT_SCHEMA, Controls
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions
from valuation.store.bases import find_basis, list_bases, load_basis, save_basis
from valuation.store.products import load_product, save_product
from valuation.store.snapshots import (
    find_snapshot,
    load_policies,
    policy_rows,
    previous_snapshot,
    save_snapshot,
)

AWKWARD_TEXT = ["'); DROP TABLE policies; --", 'say "ñ", 100%\r\n:then \\N', "\\.", "", None]


def rich_basis():
    random = np.random.default_rng(1)

    def rates(*shape):
        drawn = np.exp(random.uniform(-40, 4, shape)) * random.integers(0, 2, shape)
        drawn[1, 0] = np.nan
        return drawn

    transitions = Transitions(
        StateSpace(("fit", "a", "b", "c", "d", "e", "dead")),
        np.array([60, 60.5, 61, 62]),
        intensities=rates(2, 3, 2, 3, 7, 7),
        probabilities=rates(2, 3, 2, 7, 7),
        slopes=-rates(2, 3, 2, 3, 7, 7),
        first_year=2020,
        durations=np.array([0, 1 / 3]),
    )
    provenance = Provenance(
        {"mortality": {"table": "q.csv"}},
        {"mortality": pl.DataFrame({"sex": ["male", None], "age": [60, 61], "qx": [0.1, None]})},
        (Source(role="mortality", citation="A table", last_observed=1999, parameters={"b": 2}),),
        (Repair(method="nearest", description="made valid", age=61, distance=0.01),),
        ("a warning",),
    )
    return Basis(
        "rich",
        transitions,
        Curve(maturities=(0.5, 10), spots=(-0.001, 1 / 30)),
        Time.ANNUAL,
        AgeRule.NEAREST,
        Lapse(rates=(0.1, 0.0, 0.03)),
        Expenses(per_policy=30, inflation=0.02),
        provenance=provenance,
    )


def test_a_basis_comes_back_exactly_as_it_was_stored(database):
    given = rich_basis()
    save_basis(database, given)
    found = load_basis(database, "rich")
    for name, value in vars(given.transitions).items():
        np.testing.assert_equal(getattr(found.transitions, name), value)
    for name in ("curve", "time", "age_rule", "lapse", "expenses"):
        assert getattr(found, name) == getattr(given, name)
    for name in ("settings", "sources", "repairs", "warnings"):
        assert getattr(found.provenance, name) == getattr(given.provenance, name)
    assert_frame_equal(found.provenance.inputs["mortality"], given.provenance.inputs["mortality"])
    assert not save_basis(database, found).is_new


def test_rates_and_terms_can_be_queried_in_plain_sql(database):
    save_basis(database, flat_basis())
    save_product(database, Product(name="renta", annuity=Annuity(multiple={"sick": 0.5})))
    assert rows(
        database,
        "SELECT to_state, rate FROM basis_rates WHERE kind = 'intensity' AND sex = 'male' "
        "AND age = 60 AND from_state = 'healthy' ORDER BY rate",
    ) == [("sick", 0.01), ("dead", 0.02)]
    multiple = "SELECT number_value FROM product_terms WHERE term = 'annuity.multiple.sick'"
    assert scalar(database, multiple) == 0.5


def test_loading_a_then_b_then_a_makes_a_current_with_no_third_version(database):
    saved = [save_basis(database, flat_basis(rate=rate)) for rate in (0.01, 0.02, 0.01)]
    assert [(each.version, each.is_new) for each in saved] == [(1, True), (2, True), (1, False)]
    assert load_basis(database, "flat").curve == Curve.flat(0.01)
    assert load_basis(database, "flat@2").curve == Curve.flat(0.02)
    assert list_bases(database)["version", "current"].rows() == [(1, True), (2, False)]


def test_a_file_name_is_not_content_but_the_years_observed_are(database):
    def citing(citation, year):
        source = Source(role="mortality", citation=citation, last_observed=year)
        return flat_basis(provenance=Provenance({"table": citation}, sources=(source,)))

    cited = [citing("a.csv", 1999), citing("b.csv", 1999), citing("b.csv", 2024)]
    assert [save_basis(database, basis).version for basis in cited] == [1, 1, 2]


def test_an_unknown_basis_or_version_is_refused_with_the_choices(database):
    save_basis(database, flat_basis())
    with pytest.raises(InputError, match="Did you mean 'flat'"):
        find_basis(database, "flta")
    with pytest.raises(InputError, match="no version 2"):
        find_basis(database, "flat", 2)


@pytest.mark.parametrize("section", ["premium", "death_benefit", "maturity"])
def test_adding_an_empty_section_makes_a_new_version_of_a_product(database, section):
    without, with_it = Product(name="renta"), Product(name="renta", **{section: {}})
    assert [save_product(database, one).version for one in (without, with_it)] == [1, 2]
    assert load_product(database, "renta") == with_it


def test_a_product_is_versioned_by_its_terms_not_their_order(database):
    def paying(**multiple):
        return Product(name="renta", annuity=Annuity(multiple=multiple, frequency="continuous"))

    given = [paying(a=1, b=2), paying(b=2, a=1), paying(a=1, b=3), LIFE]
    assert [save_product(database, product).version for product in given] == [1, 1, 2, 1]
    assert load_product(database, "renta") == given[2]


def test_a_snapshot_keeps_every_column_exactly(database):
    examples = {
        pl.Float64: [0.1 + 0.2, 1e-300, 123456789.12345679, 0.0, None],
        pl.Date: [date(2024, 2, 29), date(9999, 12, 31), date(1900, 1, 1), DATE, None],
        pl.Int64: [0, 1, 12, 1200, None],
        pl.Boolean: [True, False, None, True, None],
        pl.String: AWKWARD_TEXT,
    }
    optional = {name: examples[kind] for name, kind in list(KNOWN.items())[6:]}
    own = {"annuity_sick": examples[pl.Float64], "Región": AWKWARD_TEXT, '^"a.*$': AWKWARD_TEXT}
    given = policies(5, policy_id=["000123", "123", *AWKWARD_TEXT[:3]], **optional, **own)
    save_snapshot(
        database, replace(extract_of(given), chunks=lambda: iter([given[:2], given[2:]])), DATE
    )
    snapshot = find_snapshot(database, DATE)
    assert load_policies(database, snapshot).to_dicts() == given.to_dicts()
    one = load_policies(database, snapshot, rows=policy_rows(database, snapshot, "123")[0])
    assert one["premium"].item() == 1e-300


def test_the_same_policies_in_another_order_make_no_new_version(database):
    given = policies(region=["north", "south", None])
    spellings = [
        given,
        given.reverse().select(given.columns[::-1]),
        given.with_columns(premium=0.0, end_date=pl.lit(None, pl.Date)),
        given.rename({"region": "Región"}),
    ]
    assert {save_snapshot(database, extract_of(each, 2), DATE).version for each in spellings} == {1}
    assert scalar(database, "SELECT count(*) FROM policies") == 3


def test_amounts_that_change_hands_make_a_new_version(database):
    save_snapshot(database, extract_of(policies()), DATE)
    swapped = policies(death_benefit=[2000.0, 1000.0, 3000.0])
    assert save_snapshot(database, extract_of(swapped), DATE).version == 2
    save_snapshot(database, extract_of(policies()), DATE)
    assert find_snapshot(database, DATE).version == 1


def test_a_snapshot_keeps_its_mapping_controls_and_rejects(database):
    refused = pl.DataFrame(
        [(7, "P9", "sex", "X", "no such sex", "Mend it", "P9;X")], REJECT_SCHEMA, orient="row"
    )
    controls = Controls(6, 3, 1, 2, {"death_benefit": 6000.0}, ("decimal comma",))
    given = extract_of(policies(), controls=controls, rejects=refused, mapping={"sheet": "Cartera"})
    save_snapshot(database, given, DATE)
    snapshot = find_snapshot(database, DATE)
    assert (snapshot.controls, snapshot.mapping) == (controls, {"sheet": "Cartera"})
    columns = "line, policy_id, column_name, value, problem, remedy, row_text"
    assert rows(database, f"SELECT {columns} FROM bi_rejects") == refused.rows()


def test_a_number_that_is_not_finite_stores_nothing(database):
    with pytest.raises(ArithmeticError, match="premium"):
        save_snapshot(database, extract_of(policies(premium=[1.0, 2.0, np.nan]), 1), DATE)
    assert [scalar(database, f"SELECT count(*) FROM {t}") for t in ("snapshots", "policies")] == [
        0,
        0,
    ]


def test_the_previous_snapshot_is_of_the_same_portfolio_and_latest_earlier_date(database):
    for portfolio, month in (("main", 9), ("main", 6), ("other", 11), ("main", 12)):
        save_snapshot(database, extract_of(policies()), date(2026, month, 30), portfolio)
    assert previous_snapshot(database, date(2026, 12, 30)).date == date(2026, 9, 30)
    assert previous_snapshot(database, date(2026, 6, 30)) is None
    with pytest.raises(InputError, match="choose from: main 2026-06-30"):
        find_snapshot(database, DATE)
