"""The analyses of one stored run: its run-off and its scenarios. Each is stored beside it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import polars as pl
from pydantic import JsonValue

from valuation.analysis.parts import IN_TURN, Pool
from valuation.analysis.runoff.derived_groups import BAND_YEARS, DERIVED
from valuation.analysis.runoff.entrants import Entrants, run_off_with_entrants
from valuation.analysis.runoff.in_force import run_off
from valuation.analysis.stress.scenario_sets import BUILT_IN, SOLVENCY_2, find_scenarios
from valuation.analysis.stress.scenarios import Stress, stress
from valuation.close.engine_version import is_todays_engine
from valuation.close.inputs import RunInputs, run_inputs
from valuation.close.solvency import Settings, solvency_of, store_solvency
from valuation.close.workers import RunBooks
from valuation.errors import InputError
from valuation.intake.policies.extract import read_policies
from valuation.model.coded_warning import coded
from valuation.model.periods import Period
from valuation.model.scenario import Scenario
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.provisions import treaties_of
from valuation.store.results import load_totals


@dataclass(frozen=True)
class Sales:
    """A policy file of one year's new business, sold again for `years`, growing by `growth`."""

    file: Path
    years: int = 1
    growth: float = 0.0


@dataclass(frozen=True, eq=False)
class Stressed:
    """`results` has `scenario`, `product`, `reserve` and `change`. Solvency II adds `capital`."""

    scenarios: tuple[Scenario, ...]
    results: pl.DataFrame
    capital: pl.DataFrame | None
    warnings: tuple[str, ...]


def project_run(
    database: Database,
    run_id: int,
    period: Period = Period.YEAR,
    group_by: Sequence[str] = (),
    entrants: Sales | None = None,
    pool: Pool = IN_TURN,
    band_years: int = BAND_YEARS,
) -> pl.DataFrame:
    """Store and return the run-off, in place of any earlier one.

    A column of the user's own comes before a `DERIVED` group of the same name.
    """
    inputs, period = run_inputs(database, run_id), Period(period)
    own = [*inputs.snapshot.columns, *inputs.snapshot.contents.own.values()]
    columns = [name for name in group_by if name in own or name not in DERIVED]
    books, products, date = RunBooks(inputs, pool, columns), inputs.products, inputs.date
    groups = inputs.safe_names(group_by)
    definition: dict[str, JsonValue] = {"period": period.value, "group_by": list(group_by)}
    if "age_band" in group_by and "age_band" not in columns:
        definition["band_years"] = band_years
    elif band_years != BAND_YEARS:
        problem = "the width of age bands goes only with the age_band that is worked out from dates"
        raise InputError.of(problem, "Group by age_band, or leave the width out", key="band_years")
    terms = period, groups, band_years, treaties_of(database, run_id)
    if entrants is None:
        runoff = run_off(books, products, date, *terms)
    else:
        sold = _read_entrants(inputs, entrants, inputs.safe_names(columns))
        runoff = run_off_with_entrants(books, products, date, sold, *terms)
        sales: dict[str, JsonValue] = {"years": entrants.years, "growth": entrants.growth}
        definition["entrants"] = sales | {"file": entrants.file.name}
    runoff = runoff.rename(dict(zip(groups, group_by, strict=True)))
    save_analysis(database, Kind.RUNOFF, run_id, runoff, definition)
    return runoff


def stress_run(
    database: Database,
    run_id: int,
    scenarios: str | Path,
    settings: Settings | None = None,
    pool: Pool = IN_TURN,
    runoff: pl.DataFrame | None = None,
) -> Stressed:
    """Store and return the reserve under a built-in set of scenarios, or those of a file.

    `settings` are those of `solvency2`, which is also spared a projection by any yearly `runoff`
    that `project_run` has just given, with no entrants.
    """
    inputs, settings = run_inputs(database, run_id), settings or Settings()
    if scenarios == SOLVENCY_2:
        return _solvency(inputs, settings, pool, runoff)
    if given := [name for name, value in vars(settings).items() if value not in (None, ())]:
        problem = f"{given[0]} is among the settings of '{SOLVENCY_2}'"
        raise InputError.of(problem, f"Leave it out, or ask for the scenarios {SOLVENCY_2}")
    chosen, treaties = find_scenarios(scenarios), treaties_of(database, run_id)
    try:
        outcome = stress(RunBooks(inputs, pool), inputs.products, inputs.date, chosen, treaties)
    except InputError as error:
        raise error.in_file(str(scenarios)) from None
    if scenarios not in BUILT_IN:
        outcome = _with_own_doubts(outcome, chosen)
    warnings = _store(inputs, chosen, outcome)
    return Stressed(chosen, outcome.results, None, tuple(warnings))


def booked_reserves(database: Database, run_id: int) -> dict[str, float]:
    """A run's stored reserve, by product."""
    totals = load_totals(database, run_id).group_by("product").agg(pl.sum("reserve"))
    return dict(totals.iter_rows())


def _read_entrants(inputs: RunInputs, sales: Sales, group_by: Sequence[str]) -> Entrants:
    states = {state for basis in inputs.bases.values() for state in basis.states.names}
    date, products = inputs.date, list(inputs.products)
    with read_policies(sales.file, date=date, products=products, states=sorted(states)) as extract:
        policies = inputs.as_used(pl.concat(extract.chunks()), extract.for_purposes)
    blanks = [pl.lit(None, pl.String).alias(name) for name in group_by if name not in policies]
    books = list(inputs.split(policies.with_columns(blanks)))
    if sum(book.height for _, book in books) < policies.height:
        remedy = f"Give each one of the run's bases: {', '.join(inputs.bases)}"
        raise InputError.of("some entrants have no basis", remedy, file=str(sales.file))
    return Entrants(books, sales.years, sales.growth)


def _solvency(
    inputs: RunInputs, settings: Settings, pool: Pool, runoff: pl.DataFrame | None
) -> Stressed:
    found = solvency_of(inputs, settings, pool, runoff)
    scenarios, outcome = found.rules.scenarios, found.stress
    if found.in_force:
        found = replace(found, warnings=(*_store(inputs, scenarios, outcome), *found.warnings))
        store_solvency(inputs, settings, found)
    else:
        found = replace(found, warnings=(*_warnings(inputs, outcome), *found.warnings))
    return Stressed(scenarios, outcome.results, found.capital, found.warnings)


def _warnings(inputs: RunInputs, outcome: Stress) -> list[str]:
    return [*_drift(inputs, outcome.base), *chain.from_iterable(outcome.warnings.values())]


def _store(inputs: RunInputs, scenarios: Sequence[Scenario], outcome: Stress) -> list[str]:
    drift = _drift(inputs, outcome.base)
    definitions: dict[str, JsonValue] = {
        one.name: one.model_dump(mode="json", exclude_defaults=True)
        | {"description": one.description, "warnings": [*drift, *outcome.warnings[one.name]]}
        for one in scenarios
    }
    save_analysis(inputs.database, Kind.SCENARIO, inputs.run.id, outcome.results, definitions)
    return _warnings(inputs, outcome)


def _with_own_doubts(outcome: Stress, scenarios: Sequence[Scenario]) -> Stress:
    """A user's scenario may change nothing, or take the name of one of the regulation's."""
    changed = outcome.results.filter(pl.col("change") != 0)["scenario"]
    regulatory = [one.name for one in find_scenarios(SOLVENCY_2)]
    warnings = {
        name: (
            *outcome.warnings[name],
            *[coded("scenario-idle", scenario=name)] * (name not in changed),
            *[coded("scenario-takes-name", scenario=name)] * (name in regulatory),
        )
        for name in (one.name for one in scenarios)
    }
    return replace(outcome, warnings=warnings)


def _drift(inputs: RunInputs, base: Mapping[str, float]) -> list[str]:
    booked = booked_reserves(inputs.database, inputs.run.id)
    if all(math.isclose(base.get(name, 0), booked[name], abs_tol=0.005) for name in booked):
        return []
    cause = "altered" if is_todays_engine(inputs.run.code_version) else "engine"
    reserves = {"today": sum(base.values()), "booked": sum(booked.values())}
    return [coded(f"run-drifts.{cause}", run=inputs.run.id, **reserves)]
