"""`valuation price`."""

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

from valuation.cli.options import DatabaseOption, Format, FormatOption
from valuation.cli.price import options
from valuation.cli.price.options import AnnuityMethod, Solver
from valuation.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from valuation.analysis.pricing.premiums import Method


def price(
    basis: options.Basis,
    product: options.Product,
    age: options.Ages,
    sex: options.Sex = None,
    annuity: options.Annuity = 0.0,
    lump_sum: options.LumpSum = 0.0,
    death_benefit: options.DeathBenefit = 0.0,
    maturity_benefit: options.Maturity = 0.0,
    term: options.Term = None,
    premium_term: options.PremiumTerm = None,
    cover_term: options.CoverTerm = None,
    medical_loading: options.Loading = None,
    male_share: options.MaleShare = None,
    female_share: options.FemaleShare = None,
    year: options.Year = None,
    premium: options.Premium = None,
    at: options.At = None,
    solver: options.SolverOption = Solver.EXACT,
    step: options.Step = None,
    method: options.MethodOption = AnnuityMethod.OCCUPANCY,
    scenarios: options.Scenarios = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Single and level premiums by equivalence, for a life in the first state."""
    from valuation.analysis.pricing.policy_values import policy_values
    from valuation.analysis.pricing.premiums import tariff
    from valuation.analysis.pricing.proposal import Proposal
    from valuation.analysis.pricing.scenario_prices import scenario_tariffs
    from valuation.analysis.stress.scenario_sets import find_scenarios
    from valuation.bases.review.audit import unused_durations
    from valuation.cli.output import print_frame, print_record, warn
    from valuation.close.pricing import basis_named, product_named

    ages, years = options.numbers_in(age, "--age"), options.years_in(at or ["0"])
    with_reserves, one_price = premium is not None or bool(at), len(ages) == 1 and not scenarios
    if with_reserves and not one_price:
        remedy = "Give one age and no scenarios, or leave out --premium and --at"
        raise InputError.of("reserves by state are those of one contract", remedy)
    sex, male_share = options.sex_and_share(sex, male_share, female_share)
    proposal = Proposal(
        sex=sex,
        age=ages[0],
        annuity=annuity,
        lump_sum=lump_sum,
        death_benefit=death_benefit,
        maturity_benefit=maturity_benefit,
        term=term,
        premium_term=premium_term,
        cover_term=cover_term,
        medical_loading=medical_loading,
        male_share=male_share,
        year=year,
    )
    chosen = _method(solver, step, method)
    assumptions, contract = basis_named(basis, db), product_named(product, db)
    unused = unused_durations(assumptions.transitions, [contract])
    if year is None and assumptions.transitions.first_year is not None:
        proposal = replace(proposal, year=date.today().year)
        warn(f"the year of issue is taken as {proposal.year}. Give --year for another.")
    for warning in (*assumptions.provenance.warnings, *unused, *proposal.warnings(contract)):
        warn(warning)

    if scenarios:
        sets = find_scenarios(scenarios)
        stressed = scenario_tariffs(assumptions, contract, proposal, ages, sets, chosen)
        for warning in stressed.warnings:
            warn(warning)
        print_frame(stressed.prices, form)
        return
    prices = tariff(assumptions, contract, proposal, ages, chosen)
    if not one_price:
        print_frame(prices, form)
    elif with_reserves:
        stated = (prices["level_premium"][0] or 0.0) if premium is None else premium
        reserves = policy_values(assumptions, contract, proposal, stated, years, chosen)
        _print_with_reserves(prices.drop("age").row(0, named=True), stated, reserves, form)
    else:
        print_record(prices.drop("age").row(0, named=True), form)


def _method(solver: Solver, step: str | None, method: AnnuityMethod) -> "Method":
    from valuation.analysis.pricing.inception import by_inception
    from valuation.analysis.pricing.stepping import Scheme, Stepping
    from valuation.engine.reserves import value_at_issue

    if solver is Solver.EXACT:
        if step is not None:
            remedy = "Add --solver euler or --solver rk4, or leave out --step"
            raise InputError.of("the exact solver takes no step", remedy)
        return value_at_issue if method is AnnuityMethod.OCCUPANCY else by_inception
    if method is not AnnuityMethod.OCCUPANCY:
        problem = "the inception-annuity method does not step through Thiele's equation"
        raise InputError.of(problem, "Give --method or --solver, but not both")
    return Stepping(Scheme(solver), options.step_in(step or "1/12"))


def _print_with_reserves(
    prices: dict[str, object], premium: float, reserves: "pl.DataFrame", form: Format
) -> None:
    import polars as pl

    from valuation.cli.output import print_frame, print_record

    record = prices | {"premium": premium}
    if form is Format.JSON:
        print_record(record | {"reserves": reserves.to_dicts()}, form)
    elif form is Format.CSV:
        print_frame(
            pl.DataFrame([record]).join(reserves, how="cross", maintain_order="right"), form
        )
    else:
        print_record(record, form)
        print_frame(reserves, form)
