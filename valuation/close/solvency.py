"""Solvency II on a stored run: its capital, risk margin and templates."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl
from pydantic import JsonValue

from valuation.analysis.parts import Pool
from valuation.analysis.stress.scenario_sets import SOLVENCY_2
from valuation.analysis.stress.scenarios import Stress
from valuation.analysis.stress.solvency import capital_table
from valuation.analysis.stress.solvency_losses import Measured, measure
from valuation.analysis.stress.solvency_rules import Rules, rules_on, with_fixed, with_taper
from valuation.analysis.stress.templates import future_cash_flows, technical_provisions
from valuation.close.inputs import RunInputs
from valuation.close.workers import RunBooks
from valuation.errors import InputError
from valuation.intake.basis.assembly import DECISIONS
from valuation.intake.settings.close_file import Valuation
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.model.curve import AMENDED, TailMethod
from valuation.model.treaty import MOST_DEFAULT_PROBABILITY, Treaty
from valuation.store.analyses import write_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.provisions import treaties_of
from valuation.store.results import load_totals
from valuation.store.schema import RESULTS

_ADJUSTED_SHEET = "RFR_spot_with_VA"


@dataclass(frozen=True)
class Settings:
    """What a user may choose. The rules are those in force `as_of` a date: by default the run's.

    `fixed` names the products whose annuities cannot be revised, and `taper` replaces the risk
    margin's yearly factor. `default_probability` is each reinsurer's, for a year.
    """

    fixed: tuple[str, ...] = ()
    taper: float | None = None
    as_of: datetime.date | None = None
    default_probability: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= (chance := self.default_probability or 0) <= MOST_DEFAULT_PROBABILITY:
            problem = f"it should be from 0 to {MOST_DEFAULT_PROBABILITY:g}"
            remedy = "Give it per 1, so 0.05% a year is 0.0005"
            raise InputError.of(problem, remedy, key="default_probability", value=f"{chance:g}")


@dataclass(frozen=True, eq=False)
class Solvency:
    """The results under `rules`. Unless those are `in_force` on the run's date, none is stored."""

    rules: Rules
    treaties: tuple[Treaty, ...]
    in_force: bool
    stress: Stress
    capital: pl.DataFrame
    templates: dict[Kind, pl.DataFrame]
    warnings: tuple[str, ...]


def solvency_of(
    inputs: RunInputs, settings: Settings, pool: Pool, runoff: pl.DataFrame | None = None
) -> Solvency:
    """Under other rules than the run's own, the capital is `_compared` with that under those."""
    asked = dict.fromkeys([rules_on(settings.as_of or inputs.date), rules_on(inputs.date)])
    rules = [
        with_fixed(one, inputs.products, settings.fixed)
        for one in with_taper(list(asked), settings.taper)
    ]
    treaties = treaties_of(inputs.database, inputs.run.id)
    # A run-off does not tell the bases apart, and the risk margin is on each one's own curve.
    curve, *others = (basis.curve for basis in inputs.bases.values())
    known = None if runoff is None or any(one != curve for one in others) else (curve, runoff)
    found = measure(RunBooks(inputs, pool), inputs.products, inputs.date, rules, treaties, known)
    capital, *own = (capital_table(found, one, settings.default_probability or 0) for one in rules)
    warnings = tuple(_warnings(inputs, settings, found, rules[0]))
    totals = load_totals(inputs.database, inputs.run.id).select(pl.sum(*RESULTS)).row(0, named=True)
    templates = {
        Kind.S12_01: technical_provisions(totals, capital, found.surrender_value),
        Kind.S13_01: future_cash_flows(found.yearly),
    }
    shown = _compared(capital, own[0]) if own else capital
    return Solvency(rules[0], treaties, not own, found.stress, shown, templates, warnings)


def store_solvency(inputs: RunInputs, settings: Settings, found: Solvency) -> None:
    """Store the capital, with the terms that it was found under, and the templates."""
    rules, cost, run_id = found.rules, found.rules.cost_of_capital, inputs.run.id
    definition: dict[str, JsonValue] = {
        "rules": rules.source,
        "since": rules.since.isoformat(),
        "cost_of_capital": cost.rate,
        "taper": cost.taper,
        "fixed": [*sorted(settings.fixed)],
        "warnings": [*found.warnings],
    }
    if found.treaties:
        definition["treaties"] = [one.model_dump(mode="json") for one in found.treaties]
        definition["default_probability"] = settings.default_probability
    with inputs.database.writing() as connection:
        write_analysis(connection, Kind.SOLVENCY, run_id, found.capital, definition)
        for kind, rows in found.templates.items():
            write_analysis(connection, kind, run_id, rows, {"rules": rules.source})


def for_any_date(settings: Settings, date: datetime.date) -> Settings:
    """One close file serves the dates before the rules gain a taper, and those after."""
    return settings if rules_on(date).is_amended else replace(settings, taper=None)


def with_dated_extrapolation(valuation: Valuation, date: datetime.date) -> Valuation:
    """In a valuation for Solvency II, `ufr` alone extends a curve by the method then in force."""
    interest = valuation.interest
    if interest is None or interest.ufr is None or SOLVENCY_2 not in valuation.scenarios:
        return valuation
    if date < AMENDED or interest.model_fields_set & {"extrapolation", "alpha", "convergence"}:
        return valuation
    dated = interest.model_copy(update={"extrapolation": TailMethod.FROM_2027})
    return valuation.model_copy(update={"interest": dated})


def _compared(capital: pl.DataFrame, in_force: pl.DataFrame) -> pl.DataFrame:
    """With `amount_in_force` and `change`; with treaties, `net_in_force` and `net_change` too."""
    columns = [capital["item"]]
    for name, change in {"amount": "change", "net": "net_change"}.items():
        if name in capital:
            before, after = in_force[name], capital[name]
            columns += [after, before.alias(f"{name}_in_force"), (after - before).alias(change)]
    return pl.DataFrame(columns)


def _warnings(
    inputs: RunInputs, settings: Settings, found: Measured, rules: Rules
) -> Iterator[str]:
    if settings.default_probability is None and found.ceded_slope > 0:
        yield coded("no-default-adjustment", amount=sum(found.stress.ceded_base.values()))
    if settings.default_probability is not None and found.net is None:
        yield coded("no-treaty")
    if found.own_rates:
        yield coded("not-best-estimate")
    if rules.is_amended and found.gross.extrapolated is not None:
        yield coded("earlier-extrapolation", amount=found.gross.extrapolated)
    if inputs.run.interest.curve is None:
        for name, basis in inputs.bases.items():
            if _lacks_its_basic_curve(basis):
                yield coded("no-basic-curve", basis=name)


def _lacks_its_basic_curve(basis: Basis) -> bool:
    """Whether it was read from EIOPA's adjusted sheet alone, as earlier releases always did."""
    settings = basis.provenance.settings
    interest = settings.get("interest")
    if basis.curve.basic is not None or not isinstance(interest, dict):
        return False
    # What a mapping file chose shows only in the record of how the workbook was read.
    chosen = settings.get(DECISIONS) if "mapping" in interest else interest.get("sheet")
    return bool(interest.get("volatility_adjustment")) or _ADJUSTED_SHEET in str(chosen)
