"""What a run, and the functions that need no database, warn of having left unpaid."""

import warnings
from dataclasses import replace
from datetime import date

import pytest

import valuation
from tests.small_book import DATE, LIFE, REQUEST, extract_of, flat_basis, policies
from valuation.close.valuing import run_valuation
from valuation.model.basis import Expenses, Lapse
from valuation.model.product import Product
from valuation.store.database import open_database
from valuation.store.snapshots import save_snapshot

LAPSING = flat_basis(lapse=Lapse(rates=(0.05,)))
SURRENDERABLE = {
    "premium": 100.0,
    "surrender_value": [50.0, 0.0, None, 50.0, 50.0],
    "state": [*["healthy"] * 4, "dead"],
}
SINGLE_PREMIUMS = {
    "premium": [0.0, None, 0.0, 100.0, 0.0],
    "premiums_paid": [None, None, 900.0, None, None],
    "issue_date": [*[date(2026, 6, 1)] * 4, date(2020, 1, 1)],
}
UNPAID, UNKNOWN = "surrender values are not paid", "premiums_paid is blank"
SHARE = {"premium_share": [[1, 0.5]]}
REFUND = {"waiting_months": 12, "refund_premiums": True}


def care(**sections):
    annuity = {"multiple": {"sick": 1}}
    return Product(name="life", premium={}, annuity=annuity, death_benefit={}, **sections)


@pytest.fixture
def book(sqlite_url):
    with open_database(sqlite_url) as database:
        yield database


def of_a_run(database, frame, product, basis):
    valuation.load_basis(database, basis)
    valuation.load_product(database, product)
    save_snapshot(database, extract_of(frame), DATE)
    return list(run_valuation(database, REQUEST, chunk_rows=2).warnings)


def of_a_function(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, DATE)
    return [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("columns", "product", "basis", "expected"),
    [
        (SURRENDERABLE, care(), LAPSING, [(UNPAID, 2)]),
        (SURRENDERABLE, care(surrender={"value": 9}), LAPSING, [(UNPAID, 3)]),
        (SURRENDERABLE, care(surrender=SHARE), LAPSING, [(UNPAID, 4)]),
        (SURRENDERABLE, care(surrender={"states": ["sick"]}), LAPSING, []),
        (SURRENDERABLE, care(surrender={"paid": True}), LAPSING, []),
        (SURRENDERABLE, care(), flat_basis(), []),
        (SINGLE_PREMIUMS, care(cover=REFUND), flat_basis(), [(UNKNOWN, 2)]),
        (SINGLE_PREMIUMS | REFUND, care(), flat_basis(), [(UNKNOWN, 2)]),
        (SINGLE_PREMIUMS, care(surrender=SHARE | {"paid": True}), LAPSING, [(UNKNOWN, 3)]),
        (SINGLE_PREMIUMS, care(cover={"waiting_months": 12}), LAPSING, []),
    ],
)
def test_a_run_and_a_frame_count_the_same_policies_to_warn_of(
    book, columns, product, basis, expected
):
    frame = policies(5, **columns)
    told = of_a_run(book, frame, product, basis)
    assert told == of_a_function(valuation.value_policies, frame, product, basis)
    for warning, (words, count) in zip(told, expected, strict=True):
        assert words in warning
        assert warning.endswith(f"Policies in force: {count}.")


def test_each_analysis_of_a_frame_gives_the_warning():
    case = policies(1, premium=100.0, surrender_value=50.0), care(), LAPSING
    for function in (valuation.run_off, valuation.stress, valuation.portfolio_risk):
        assert UNPAID in of_a_function(function, *case)[0]
    assert UNPAID in valuation.explain_policy(*case, DATE).warnings[0]


def test_expenses_for_a_product_that_does_not_exist_are_warned_of(book):
    own = {name: {"per_policy": 5} for name in ("life", "Life", "unsold")}
    basis = replace(flat_basis(), expenses=Expenses(products=own))
    valuation.load_product(book, LIFE.model_copy(update={"name": "unsold"}))
    (told,) = of_a_run(book, policies(), LIFE, basis)
    assert told.endswith("count for nothing: 1. They are for Life (did you mean life?).")
    (told,) = of_a_function(valuation.value_policies, policies(), LIFE, basis)
    assert told.endswith("nothing: 2. They are for Life (did you mean life?), unsold.")
