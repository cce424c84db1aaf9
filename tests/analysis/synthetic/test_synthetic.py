from datetime import date

import polars as pl
import pytest

from valuation.analysis.synthetic import portfolio as synthetic
from valuation.analysis.synthetic.portfolio import generate_policies

DATE = date(2025, 12, 31)
AGE = (DATE - pl.col("birth_date")).dt.total_days() / 365.25
IN_CLAIM = pl.col("state") != "active"


@pytest.fixture(scope="module")
def book():
    return generate_policies(20_000, DATE, seed=3)


def test_the_seed_alone_decides_the_portfolio(book):
    assert book.equals(generate_policies(20_000, DATE, seed=3))
    assert not book.equals(generate_policies(20_000, DATE, seed=4))


def test_every_policy_is_labelled_synthetic_and_has_its_own_identifier(monkeypatch):
    monkeypatch.setattr(synthetic, "CHUNK_ROWS", 2)
    policies = generate_policies(5, DATE, 1, ["mine"])
    assert policies["policy_id"].to_list() == [f"SYN-000000{n}" for n in range(1, 6)]
    assert policies["synthetic", "product"].unique().rows() == [("yes", "mine")]


@pytest.mark.parametrize(
    "holds",
    [
        AGE.is_between(30, 93),
        pl.col("issue_date") <= DATE,
        pl.col("claim_date").is_not_null() == IN_CLAIM,
        pl.col("claim_date").is_between(pl.col("issue_date"), DATE),
        pl.col("end_date") > DATE,
        pl.col("end_date").is_null() | (pl.col("annuity") == 0),
        pl.col("end_date").dt.month() == pl.col("issue_date").dt.month(),
    ],
)
def test_every_policy_is_coherent_and_in_force(book, holds):
    assert book.select(holds).to_series().unique().drop_nulls().to_list() == [True]


def test_a_few_per_cent_are_in_claim_and_more_of_the_old(book):
    young, old = (book.filter(ages).select(IN_CLAIM.mean()).item() for ages in (AGE < 60, AGE > 75))
    assert 0 < young < 0.02 < 0.05 < old < 0.2


def test_premiums_are_single_level_and_limited(book):
    kinds = book.select(
        single=pl.col("premium") == 0, limited=pl.col("premium_end_date").is_not_null()
    )
    assert set(kinds.rows()) == {(True, False), (False, False), (False, True)}
