"""The examples give the published figures, and print what their page shows."""

import shutil
from dataclasses import replace
from datetime import date
from math import expm1

import polars as pl
import pytest

from tests.examples import EXAMPLES, example
from tests.pages import DOCS, replay
from tests.reference import french_contract
from tests.reference.simple import frame, policy, product, simple_basis
from tests.reference.solver import solve
from valuation.analysis.pricing.inception import by_inception
from valuation.analysis.pricing.policy_values import policy_values
from valuation.analysis.pricing.premiums import price, tariff
from valuation.analysis.pricing.proposal import Proposal
from valuation.analysis.pricing.stepping import Scheme, Stepping
from valuation.engine.reserves import PRESENT_VALUES, value_policies
from valuation.intake.basis.file import read_basis

PAGES = [
    EXAMPLES / "README.md",
    *(DOCS / f"{name}.md" for name in ("pricing", "explaining-a-reserve")),
]
#: Premiums, annuity and lump sum, in the technical notes of lifelib's frlib/dependance.
LIFELIB = (10_867.00, 5885.08, 632.92)
DISABILITY_INCOME = Proposal(sex="male", age=40, term=20, annuity=100_000, death_benefit=500_000)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_command_of_a_page_prints_the_lines_shown(cli, tmp_path, page):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    replay(cli, page)


def test_every_example_file_is_used_on_the_page():
    page = (EXAMPLES / "README.md").read_text("utf-8")
    files = [path.relative_to(EXAMPLES).as_posix() for path in EXAMPLES.glob("*/*.toml")]
    assert [file for file in files if file not in page and not file.startswith("close/")] == []


@pytest.mark.parametrize(
    ("loadings", "annuity", "lump_sum"),
    [
        ("", 3423.50, 334.23),
        ("grade1.dead = 0.10\ngrade2.dead = 0.15\ngrade3.dead = 0.20", 3448.92, 375.17),
        ("grade1 = { grade2 = 0.05, grade3 = 0.05 }\ngrade2.grade3 = 0.05", 3422.17, 334.11),
        (None, 3447.68, 375.04),
    ],
    ids=["no loadings", "on death", "on worsening", "both"],
)
def test_alegres_contracts_cost_what_their_stated_inputs_give(
    tmp_path, loadings, annuity, lump_sum
):
    """The paper prints lower figures, which its inputs do not give; these were worked apart."""
    text = (EXAMPLES / "alegre" / "basis.toml").read_text("utf-8")
    if loadings is not None:
        text = f"{text.partition('[loadings]')[0]}[loadings]\n{loadings}"
    (tmp_path / "basis.toml").write_text(text, "utf-8")
    basis = read_basis(tmp_path / "basis.toml")
    proposal = Proposal(sex="male", age=50, annuity=1000, lump_sum=1000)
    found = [
        price(basis, example("alegre", "basis", name)[1], proposal).single_premium
        for name in ("annuity", "lump-sum")
    ]
    assert found == pytest.approx([annuity, lump_sum], abs=0.005)


def test_the_thesis_inception_annuity_premium_equals_the_occupancy_sum():
    case = *example("thesis", "annual", "annuity"), Proposal(sex="male", age=40, annuity=1000)
    assert price(*case, by_inception).single_premium == pytest.approx(price(*case).single_premium)


def test_the_thesis_combined_premium_leaves_no_reserve_at_issue_by_runge_kutta():
    proposal = Proposal(sex="male", age=40, annuity=1000, lump_sum=1000, death_benefit=50_000)
    case = *example("thesis", "continuous", "combined"), proposal
    stepped = policy_values(*case, price(*case).level_premium, [0], Stepping(Scheme.RK4, 0.1))
    assert stepped["reserve"][0] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("method", "reserves", "premium"),
    [
        ([Stepping(Scheme.EULER, 1 / 12)], [3815.35, 18_083.95, 829_731.3], 5796.59),
        ([Stepping(Scheme.RK4, 1 / 12)], [3634.03, 17_964.04, 828_361.69], 5782.79),
        ([], [3634.03, 17_964.04, 828_361.69], 5782.79),
    ],
    ids=["as published, by Euler", "Runge-Kutta", "exact"],
)
def test_dickson_hardy_waters_example_8_7(method, reserves, premium):
    """A reserve is the difference of present values near 70,000, here held to a part in 200,000."""
    case = *example("dickson-hardy-waters", "basis", "income"), DISABILITY_INCOME
    found = policy_values(*case, 5500, [0, 10], *method)["reserve"].gather([0, 2, 3])
    assert found.to_list() == pytest.approx(reserves, rel=5e-6, abs=0.05 if method else 0.35)
    assert price(*case, *method).level_premium == pytest.approx(premium, rel=5e-6)


def test_soa_ltam_spring_2020_question_4():
    """The published 1,182.05 comes from rounded factors; the closed form is 1,184.18."""
    forces = {"active.sick": 0.03, "active.dead": 0.02, "sick.active": 0.01, "sick.dead": 0.05}
    basis = simple_basis(forces, interest=expm1(0.07), ages=(0, 150))
    annuity = {"multiple": {"sick": 1}, "frequency": "continuous", "deferred_months": 12}
    proposal = Proposal(sex="male", age=0, annuity=1000, cover_term=10)
    found = price(basis, product(annuity=annuity), proposal)
    assert found.single_premium == pytest.approx(1184.18, abs=0.02)


@pytest.mark.parametrize(
    ("name", "column", "published"),
    [
        ("stand-alone", "level_premium", [740, 937, 1283, 1931, 3212]),
        ("rider", "level_premium", [917, 1211, 1758, 2800, 4897]),
        ("stand-alone", "single_premium", [14_457, 16_646, 19_346, 22_464, 25_560]),
    ],
)
def test_leungs_premiums_are_as_near_as_his_printed_intensities_allow(name, column, published):
    proposal = Proposal(sex="male", age=20, annuity=400 * 52, death_benefit=25_000)
    found = tariff(*example("leung", "basis", name), proposal, range(20, 70, 10))[column]
    assert found[:4].to_list() == pytest.approx(published[:4], rel=0.06)
    assert found[4] == pytest.approx(published[4], rel=0.11)


def test_each_restriction_of_the_market_contract_lowers_its_price():
    basis, market = example("market", "basis", "product")
    proposal = Proposal(sex="female", age=60, annuity=12_000, lump_sum=6000)
    restricted = price(basis, market, proposal).single_premium
    for change in (
        {"cover": market.cover.model_copy(update={"waiting_months": 0})},
        {"annuity": market.annuity.model_copy(update={"deferred_months": 0})},
    ):
        assert price(basis, market.model_copy(update=change), proposal).single_premium > restricted
    assert price(basis, market, replace(proposal, cover_term=20)).single_premium < restricted


def french_totals(**changes):
    basis, contract = example("france", "basis", "product")
    day, amounts = date(2027, 1, 1), {"premium": 900.0, "annuity": 12_000.0, "lump_sum": 3500.0}
    woman = policy(sex="female", birth_date=date(1957, 1, 1), issue_date=day, **amounts, **changes)
    found = value_policies(frame([woman]), {"simple": contract}, basis, day).row(0, named=True)
    return found["pv_premiums"] + 75, found["pv_annuities"], found["pv_lump_sums"]


def test_the_french_contract_is_within_one_per_cent_of_lifelibs_with_a_month_more_deferred():
    assert french_totals(deferred_months=4) == pytest.approx(LIFELIB, rel=0.01)


def test_the_french_contract_differs_from_lifelibs_only_by_its_conventions():
    assert french_contract.totals() == pytest.approx(LIFELIB, abs=0.005)
    daily = french_contract.totals(30, 91, rises_on_anniversary=True, paid_up_worsen=True)
    assert french_totals() == pytest.approx(daily, rel=1e-3)


def test_the_spanish_policies_are_worth_what_the_independent_solver_finds():
    basis, contract = example("spain", "basis", "product")
    policies = pl.read_csv(EXAMPLES / "spain" / "policies.csv", try_parse_dates=True)
    day = date(2027, 6, 30)
    found = value_policies(policies, {contract.name: contract}, basis, day).select(PRESENT_VALUES)
    for row, values in zip(policies.iter_rows(named=True), found.iter_rows(), strict=True):
        expected = solve(row, contract, basis, day)
        assert values == pytest.approx(expected, abs=5e-4 * sum(expected))
