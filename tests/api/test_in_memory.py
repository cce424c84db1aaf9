"""The public functions that need no database, against closed forms."""

from datetime import date
from math import exp, expm1, log

import polars as pl
import pytest

import valuation

ON = date(2026, 12, 31)
FORCE, INTEREST, LIMIT = 0.05, 0.04, 100
DEATHS = pl.DataFrame({"age": [20, 99], "from": "alive", "to": "dead", "rate": FORCE})
POLICY = {
    "policy_id": ["007"],
    "product": "life",
    "sex": "female",
    "birth_date": date(1966, 12, 31),
    "issue_date": date(2020, 1, 1),
    "state": "alive",
    "death_benefit": 1000,
    "channel": "bank",
}


def basis_on(rates):
    keys = {
        "name": "constant",
        "states": ["alive", "dead"],
        "limiting_age": LIMIT,
        "interest": {"rate": expm1(INTEREST)},
        "intensities": {"table": "deaths"},
    }
    return valuation.build_basis(keys, {"deaths": rates})


def assurance(years, force=FORCE, interest=INTEREST):
    """1 on death, or on reaching the limiting age."""
    left = exp(-(force + interest) * years)
    return force / (force + interest) * (1 - left) + left


@pytest.fixture(scope="module")
def basis():
    return basis_on(DEATHS)


@pytest.fixture(scope="module")
def product():
    return valuation.build_product({"name": "life", "death_benefit": {}})


@pytest.fixture
def book(basis, product):
    """With its dates as text, as `pl.read_csv` leaves them."""
    return pl.DataFrame(POLICY).cast({pl.Date: pl.String}), [product], basis, ON


@pytest.mark.parametrize("how", [{}, {"method": "rk4"}, {"method": "euler", "step": 0.002}])
def test_each_method_prices_a_life_assurance(basis, product, how):
    proposal = valuation.Proposal(sex="male", age=60, death_benefit=1000)
    found = [
        valuation.price(basis, product, proposal, **how).single_premium,
        valuation.tariff(basis, product, proposal, [70], **how)["single_premium"].item(),
        valuation.policy_values(basis, product, proposal, 0, [20], **how)["reserve"][0],
    ]
    assert found == pytest.approx([1000 * assurance(years) for years in (40, 30, 20)], rel=5e-4)


def test_an_amount_that_the_product_does_not_pay_is_warned_of_at_the_call(basis, product):
    proposal = valuation.Proposal(sex="male", age=60, death_benefit=1, annuity=1000)
    with pytest.warns(UserWarning, match="pays no annuity") as told:
        valuation.price(basis, product, proposal)
    assert told[0].filename == __file__


@pytest.mark.parametrize(
    ("function", "more"), [("price", ()), ("tariff", ([60],)), ("policy_values", (0,))]
)
def test_a_proposal_with_no_year_is_issued_this_year_with_a_warning(product, function, more):
    now = date.today().year
    years = pl.DataFrame({"year": range(now - 1, now + 41)})
    doubled = pl.when(pl.col("year") < now).then(2 * FORCE).otherwise(FORCE)
    by_year = basis_on(DEATHS.join(years, how="cross").with_columns(rate=doubled))

    def premium(**year):
        proposal = valuation.Proposal(sex="male", age=60, death_benefit=1000, **year)
        found = getattr(valuation, function)(by_year, product, proposal, *more)
        if function == "price":
            return found.single_premium
        return found["single_premium" if function == "tariff" else "reserve"][0]

    with pytest.warns(UserWarning, match=f"year of issue is taken as {now}"):
        assert premium() == pytest.approx(1000 * assurance(40), rel=5e-4)
    assert premium(year=now - 1) > 1.01 * 1000 * assurance(40)


def test_a_capped_scenario_is_named_once(book, tmp_path):
    policies, products, _, on = book
    keys = {"name": "yearly", "time": "annual", "states": ["alive", "dead"]}
    keys |= {"interest": {"rate": 0}, "probabilities": {"table": "deaths"}}
    yearly = valuation.build_basis(keys, {"deaths": DEATHS})
    path = tmp_path / "plague.toml"
    shocks = 'shocks = [{ to = "dead", factor = 30 }]'
    path.write_text(f'[[scenario]]\nname = "plague"\ncap = true\n{shocks}')
    with pytest.warns(UserWarning, match="^scenario 'plague' is capped"):
        valuation.stress(policies, products, yearly, on, path)


def test_a_policys_amount_that_its_product_does_not_pay_is_warned_of(book):
    policies, *rest = book
    with pytest.warns(UserWarning, match=r"life has no \[annuity\] section.*one: 1") as told:
        valuation.value_policies(policies.with_columns(annuity=1000, premium=0), *rest)
    assert len(told) == 1


def test_a_maturity_benefit_with_no_end_date_is_warned_of(book, tmp_path):
    policies, _, *rest = book
    path = tmp_path / "life.toml"
    path.write_text('name = "life"\n[death_benefit]\n[maturity]')
    two = pl.concat([policies] * 2).with_columns(
        maturity_benefit=500, end_date=pl.Series([None, date(2030, 1, 1)])
    )
    with pytest.warns(UserWarning, match="life, a maturity_benefit with no end_date.*one: 1"):
        valuation.value_policies(two, valuation.read_product(path), *rest)


def test_a_frame_has_one_reserve_however_it_is_reached(book):
    runoff = valuation.run_off(*book, period="quarter", group_by="channel")
    found = [
        valuation.value_policies(*book)["reserve"].item(),
        valuation.explain_policy(*book, period="year").values["reserve"],
        valuation.portfolio_risk(*book).mean,
        runoff.filter(channel="bank")["pv_net_outgo"].sum(),
    ]
    assert found == pytest.approx([1000 * assurance(40)] * 4, rel=5e-4)
    assert runoff["period_end"].unique().sort()[1] == date(2027, 3, 31)


def test_a_file_of_scenarios_shocks_reserves_and_prices(book, basis, product, tmp_path):
    file = tmp_path / "shocks.toml"
    file.write_text(
        '[[scenario]]\nname = "twice"\nshocks = [{ from = ["alive"], to = ["dead"], factor = 2 }]'
    )
    proposal = valuation.Proposal(sex="male", age=60, death_benefit=1000)
    prices = valuation.tariff(basis, product, proposal, [60], scenarios=str(file))
    found = [
        valuation.stress(*book, str(file))["reserve"].item(),
        prices.filter(scenario="twice")["single_premium"].item(),
    ]
    assert found == pytest.approx([1000 * assurance(40, 2 * FORCE)] * 2, rel=5e-4)


def test_a_synthetic_portfolio_suits_its_products_and_basis(basis, product):
    policies = valuation.generate_policies(20, ON, 1, products=product, basis=basis)
    assert policies.select("product", "state").unique().rows() == [("life", "alive")]


def test_a_basis_shows_its_rates_and_expectancies(basis):
    table = valuation.transition_table(basis).filter(pl.col("from") == "alive", to="dead", age=60)
    assert table["probability"][0] == pytest.approx(-expm1(-FORCE))
    lives = valuation.expectancies(basis, range(60, 61)).row(0)
    assert pytest.approx(-expm1(-FORCE * 40) / FORCE) in lives
    assert valuation.compare_bases(basis, basis_on(DEATHS)).is_empty()


def test_a_fault_in_a_frame_is_placed_by_the_name_of_the_table():
    with pytest.raises(valuation.InputError) as refused:
        basis_on(DEATHS.with_columns(rate=pl.Series([0.1, -0.1])))
    assert {fault.file for fault in refused.value.faults} == {"deaths"}


def test_a_frame_of_policies_meets_the_checks_of_a_file(basis, product):
    theirs = pl.DataFrame(POLICY | {"product": "LIFE"}).rename({"policy_id": "ref"})
    how = {"products": product, "basis": basis, "mapping": {"columns": {"policy_id": "ref"}}}
    read = valuation.read_policies(theirs, ON, **how)
    assert read.select("policy_id", "product", "death_benefit").rows() == [("007", "life", 1000)]
    for faulty in (pl.concat([theirs] * 2), theirs.rename({"death_benefit": "death_benefitt"})):
        with pytest.raises(valuation.InputError, match=r"^frame"):
            valuation.read_policies(faulty, ON, **how)


@pytest.mark.parametrize("slip", ["death_benfit", "Death benefit"])
def test_a_misspelt_amount_is_not_taken_for_zero(book, slip):
    with pytest.raises(valuation.InputError, match="looks like 'death_benefit'"):
        valuation.value_policies(book[0].rename({"death_benefit": slip}), *book[1:])


def test_words_and_products_that_make_no_sense_are_refused(book, basis, product):
    proposal = valuation.Proposal(sex="male", age=60, death_benefit=1)
    namesake = valuation.build_product({"name": "life"})
    with pytest.raises(valuation.InputError, match="Did you mean 'year'"):
        valuation.run_off(*book, period="years")
    with pytest.raises(valuation.InputError, match="takes no step"):
        valuation.price(basis, product, proposal, step=0.1)
    with pytest.raises(valuation.InputError, match="two products"):
        valuation.value_policies(book[0], [product, namesake], basis, ON)
    with pytest.raises(valuation.InputError, match="not a product"):
        valuation.value_policies(book[0], ["life.toml"], basis, ON)


def test_graduation_finds_an_exact_gompertz_law_in_a_frame_or_a_file(tmp_path):
    crude = pl.DataFrame({"age": range(60, 91, 5)}).with_columns(rate=1e-5 * 1.1 ** pl.col("age"))
    crude.write_csv(tmp_path / "crude.csv")
    for rates in (crude, str(tmp_path / "crude.csv")):
        fitted = valuation.graduate(rates, "gm", r=0, s=2, intensities=True).frame
        assert fitted.filter(age=72)["rate"].item() == pytest.approx(1e-5 * 1.1**72, rel=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_form_that_made_the_mortality_of_dependants_ranks_first():
    rates = pl.DataFrame({"age": range(60, 90)}).with_columns(general=1e-5 * 1.1 ** pl.col("age"))
    fits = valuation.fit_dependent_mortality(rates.with_columns(dependent=pl.col("general") + 0.1))
    assert fits.select("form", "alpha").row(0) == ("additive", pytest.approx(0.1))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_estimates_are_events_over_exposure():
    moves = pl.DataFrame({"from": "active", "to": ["active", "dead"], "count": [75, 25]})
    exposed = moves[1:].with_columns(exposure=500)
    assert valuation.estimate_probabilities(moves).filter(to="dead")["rate"].item() == 0.25
    assert valuation.estimate_intensities(exposed)["rate"].item() == 0.05
    lives = [(f"L{n}", 0, "active") for n in range(4)]
    lives += [(f"L{n}", 1, "active" if n else "dead") for n in range(4)]
    histories = pl.DataFrame(lives, ["id", "time", "state"], orient="row")
    fit = valuation.fit_panel(histories, exact_death=False)
    assert fit.frame["rate"].item() == pytest.approx(-log(0.75), rel=1e-4)


def test_scores_become_grades_and_their_shares():
    scores = pl.DataFrame({"age": 80, "score": [10, 30, 80, 90]})
    assert valuation.grade_scores(scores)["state"].to_list()[:3] == ["active", "grade1", "grade3"]
    assert valuation.grade_scores(scores, prevalence=True)["grade3"].item() == 0.5


def test_sullivan_shares_the_years_of_life_by_the_prevalence():
    table = pl.DataFrame({"age": [80, 81], "qx": [0.5, 1.0], "prevalence": 0.2})
    first = valuation.sullivan(table, closed=True).row(0)
    assert all(pytest.approx(years) in first for years in (1.0, 0.8, 0.2))
