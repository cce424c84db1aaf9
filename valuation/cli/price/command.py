"""`valuation price`."""

from typing import TYPE_CHECKING

from valuation.cli.options import DatabaseOption, Format, FormatOption
from valuation.cli.price import options
from valuation.cli.price.options import AnnuityMethod, Solver
from valuation.errors import InputError

if TYPE_CHECKING:
    import polars as pl


def price(
    basis: options.Basis,
    product: options.Product,
    age: options.Ages,
    sex: options.Sex = None,
    annuity: options.Annuity = 0.0,
    lump_sum: options.LumpSum = 0.0,
    death_benefit: options.DeathBenefit = 0.0,
    maturity_benefit: options.Maturity = 0.0,
    surrender_value: options.SurrenderValue = None,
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
    step: options.StepLength = None,
    method: options.MethodOption = AnnuityMethod.OCCUPANCY,
    scenarios: options.Scenarios = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Find single and level premiums by equivalence, for a life in the first state."""
    from valuation.api.named import basis_named, product_named
    from valuation.api.prices import Proposal, policy_values, tariff
    from valuation.cli.output import notices_printed, print_frame, print_record, warn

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
        surrender_value=surrender_value,
        term=term,
        premium_term=premium_term,
        cover_term=cover_term,
        medical_loading=medical_loading,
        male_share=male_share,
        year=year,
    )
    name, length = options.method_and_step(solver, step, method)
    assumptions, contract = basis_named(basis, db), product_named(product, db)
    for warning in assumptions.provenance.warnings:
        warn(warning)
    priced = assumptions, contract, proposal
    with notices_printed():
        prices = tariff(*priced, ages, scenarios=scenarios or None, method=name, step=length)
        if not one_price:
            print_frame(prices, form)
        elif with_reserves:
            stated = (prices["level_premium"][0] or 0.0) if premium is None else premium
            reserves = policy_values(*priced, stated, years, method=name, step=length)
            _print_with_reserves(prices.drop("age").row(0, named=True), stated, reserves, form)
        else:
            print_record(prices.drop("age").row(0, named=True), form)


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
