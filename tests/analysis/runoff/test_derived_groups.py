from datetime import date

import polars as pl
import pytest

from tests.reference.simple import DATE, frame, policy, product, simple_basis
from tests.small_book import policies, valued
from valuation import project_run, read_view, run_off
from valuation.errors import InputError

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

BIRTHS = [date(1966, 12, 31), date(1967, 1, 1), date(1961, 1, 1)]
ISSUES = [date(2020, 1, 1), date(2019, 12, 31), date(2020, 12, 31)]


def benefits(runoff, name):
    """In the small book, each policy's death benefit is sure to be paid."""
    return dict(runoff.group_by(name, maintain_order=True).agg(pl.sum("benefits")).rows())


@pytest.mark.parametrize(
    ("name", "width", "expected"),
    [
        ("issue_year", 10, {"2019": 2000, "2020": 4000}),
        ("age", 10, {"59": 2000, "60": 1000, "65": 3000}),
        ("age_band", 10, {"50-59": 2000, "60-69": 4000}),
        ("age_band", 5, {"55-59": 2000, "60-64": 1000, "65-69": 3000}),
    ],
)
@on_sqlite
def test_a_run_off_is_grouped_by_year_of_issue_or_age(database, name, width, expected):
    run = valued(database, policies(birth_date=BIRTHS, issue_date=ISSUES))
    project_run(database, run.id, group_by=name, band_years=width)
    assert benefits(read_view(database, "bi_runoff"), name) == pytest.approx(expected)


@on_sqlite
def test_the_users_own_column_keeps_its_name(database):
    run = valued(database, policies(age_band=["young", "old", "old"]))
    runoff = project_run(database, run.id, group_by="age_band")
    assert benefits(runoff, "age_band") == pytest.approx({"old": 5000, "young": 1000})
    with pytest.raises(InputError, match="width of age bands"):
        project_run(database, run.id, group_by="age_band", band_years=5)


@on_sqlite
def test_each_years_entrants_have_their_own_year_of_issue(database, tmp_path):
    run = valued(database)
    policies(1, issue_date=date(2026, 1, 1)).write_csv(tmp_path / "new.csv")
    sales = {"entrants": tmp_path / "new.csv", "entrant_years": 2}
    runoff = project_run(database, run.id, group_by="issue_year", **sales)
    expected = {"2020": 6000, "2027": 1000, "2028": 1000}
    assert benefits(runoff, "issue_year") == pytest.approx(expected)


def test_centenarians_come_last():
    lives = [policy(policy_id=f"P{year}", birth_date=date(year, 1, 1)) for year in (1921, 1930)]
    basis = simple_basis({"active.dead": 0.5})
    runoff = run_off(frame(lives), product(death_benefit={}), basis, DATE, group_by="age_band")
    assert list(benefits(runoff, "age_band")) == ["90-99", "100-109"]
