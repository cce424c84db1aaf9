"""Solvency II on a stored run: its capital, risk margin and templates."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl
from pydantic import JsonValue

from valuation.analysis.parts import Pool
from valuation.analysis.stress.scenario_sets import SOLVENCY_2
from valuation.analysis.stress.scenarios import Stress
from valuation.analysis.stress.solvency import RISK_MARGIN, as_frame, capital
from valuation.analysis.stress.solvency_losses import Measured, measure
from valuation.analysis.stress.solvency_rules import Rules, rules_on, with_fixed, with_taper
from valuation.analysis.stress.templates import future_cash_flows, technical_provisions
from valuation.close.inputs import RunInputs
from valuation.close.workers import RunBooks
from valuation.intake.basis.assembly import DECISIONS
from valuation.intake.settings.close_file import Valuation
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.model.curve import AMENDED, TailMethod
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.results import load_totals
from valuation.store.schema import RESULTS

_ADJUSTED_SHEET = "RFR_spot_with_VA"


@dataclass(frozen=True)
class Settings:
    """`fixed` names the products whose annuities cannot be revised, and `taper` replaces the risk
    margin's yearly factor. The rules are those in force `as_of` a date: by default the run's.
    """

    fixed: tuple[str, ...] = ()
    taper: float | None = None
    as_of: datetime.date | None = None


@dataclass(frozen=True, eq=False)
class Solvency:
    """The results under `rules`. Unless those are `in_force` on the run's date, none is stored."""

    rules: Rules
    in_force: bool
    stress: Stress
    capital: pl.DataFrame
    templates: dict[Kind, pl.DataFrame]
    warnings: tuple[str, ...]


def solvency_of(inputs: RunInputs, settings: Settings, pool: Pool) -> Solvency:
    """Under other rules than its own, the capital gains `amount_in_force` and `change`."""
    asked = dict.fromkeys([rules_on(settings.as_of or inputs.date), rules_on(inputs.date)])
    rules, *own = (
        with_fixed(one, inputs.products, settings.fixed)
        for one in with_taper(list(asked), settings.taper)
    )
    found = measure(RunBooks(inputs, pool), inputs.products, inputs.date, rules, *own)
    items, warnings = capital(found.gross, rules), tuple(_warnings(inputs, found, rules))
    if own:
        both = as_frame(amount=items, amount_in_force=capital(found.gross, own[0]))
        compared = both.with_columns(change=pl.col("amount") - pl.col("amount_in_force"))
        return Solvency(rules, False, found.stress, compared, {}, warnings)
    totals = load_totals(inputs.database, inputs.run.id).select(pl.sum(*RESULTS)).row(0, named=True)
    templates = {
        Kind.S12_01: technical_provisions(totals, items[RISK_MARGIN], found.surrender_value),
        Kind.S13_01: future_cash_flows(found.yearly),
    }
    return Solvency(rules, True, found.stress, as_frame(amount=items), templates, warnings)


def store_solvency(inputs: RunInputs, settings: Settings, found: Solvency) -> None:
    """Store the capital, with the rules that it was found under, and the templates."""
    rules, cost = found.rules, found.rules.cost_of_capital
    definition: dict[str, JsonValue] = {
        "rules": rules.source,
        "since": rules.since.isoformat(),
        "cost_of_capital": cost.rate,
        "taper": cost.taper,
        "fixed": [*sorted(settings.fixed)],
        "warnings": [*found.warnings],
    }
    save_analysis(inputs.database, Kind.SOLVENCY, inputs.run.id, found.capital, definition)
    for kind, rows in found.templates.items():
        save_analysis(inputs.database, kind, inputs.run.id, rows, {"rules": rules.source})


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


def _warnings(inputs: RunInputs, found: Measured, rules: Rules) -> Iterator[str]:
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
    asked = isinstance(interest, dict) and interest.get("volatility_adjustment")
    read = _ADJUSTED_SHEET in repr((interest, settings.get(DECISIONS)))
    return bool(asked or read) and basis.curve.basic is None
