"""The [intensities] and [probabilities] sections of a basis file."""

import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

import polars as pl

from valuation.bases.derivation import OLDEST_AGE, Derivation
from valuation.bases.graduation.settings import RateKind
from valuation.bases.transitions.derive import from_intensities, from_probabilities
from valuation.bases.transitions.interpolation import Interpolation
from valuation.errors import InputError
from valuation.intake.basis.settings import (
    BasisSettings,
    IntensitiesSection,
    ProbabilitiesSection,
    RatesSection,
)
from valuation.intake.basis.trail import Trail, under_key
from valuation.intake.rates import experience
from valuation.intake.rates.columns import DURATION
from valuation.intake.rates.tables import read_transition_rates
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import AGE, SEX, YEAR, Column, Shape
from valuation.intake.tables import Table, read_table
from valuation.model.kinds import Kind
from valuation.model.states import DEAD, StateSpace

ARROW = " -> "
_HEADED = {"probabilities": "probabili", "intensities": "intensi|mu$"}


def derive_from_intensities(
    settings: BasisSettings, section: IntensitiesSection, states: StateSpace | None, trail: Trail
) -> Derivation:
    """The transitions of a basis that has an [intensities] section."""
    role = "intensities"
    with under_key(role), trail.lines_of(role):
        if section.exposures is not None:
            from valuation.bases.likelihood.counts import estimate_intensities

            exposures = trail.read(role, section.exposures, section, experience.read_exposures)
            estimates = estimate_intensities(exposures)
            trail.fitted(role, exposures, estimates)
            frame = _by_age(estimates.frame, section, settings)
        elif section.histories is not None:
            frame = _of_histories(section.histories, section, settings, trail)
        else:
            frame = _table(role, section, states, trail)
        if section.graduation is not None:
            moves = frame.filter((pl.col("from") != pl.col("to")) | (pl.col("rate") > 0))
            frame = trail.graduate(role, moves, section.graduation, ["rate"], RateKind.INTENSITY)
        trail.keep(role, frame)
        return from_intensities(
            frame,
            states or _default_states(frame),
            limiting_age=settings.limiting_age,
            interpolation=section.interpolation,
            extrapolation=section.extrapolation,
        )


def derive_from_probabilities(
    settings: BasisSettings, section: ProbabilitiesSection, states: StateSpace | None, trail: Trail
) -> Derivation:
    """The transitions of a basis that has a [probabilities] section."""
    role = "probabilities"
    with under_key(role), trail.lines_of(role):
        if section.counts is not None:
            from valuation.bases.likelihood.counts import estimate_probabilities

            counts = trail.read(role, section.counts, section, experience.read_transition_counts)
            estimates = estimate_probabilities(counts)
            trail.fitted(role, counts, estimates)
            frame = _by_age(estimates.frame, section, settings)
        else:
            frame = _table(role, section, states, trail)
        if section.graduation is not None:
            moves = frame.filter(pl.col("from") != pl.col("to"))
            frame = trail.graduate(role, moves, section.graduation, ["rate"])
        trail.keep(role, frame)
        return from_probabilities(
            frame,
            states or _default_states(frame),
            limiting_age=settings.limiting_age,
            time=settings.time,
            repair=section.repair,
            years=section.years,
            interpolation=section.interpolation,
        )


def states_in(rates: pl.DataFrame) -> StateSpace:
    """The states that a table names, in the order in which it first names them."""
    names = pl.concat([rates["from"], rates["to"]]).cast(pl.String).unique(maintain_order=True)
    return StateSpace((*(name for name in names if name != DEAD), DEAD))


def _default_states(rates: pl.DataFrame) -> StateSpace:
    """The default states. Others must be listed, as only the user knows the one at issue."""
    found = states_in(rates).names
    if set(found) <= set(StateSpace().names):
        return StateSpace()
    listed = ", ".join(f'"{name}"' for name in found)
    raise InputError.of(
        "the table's states are not the default ones",
        f"Add states = [{listed}] at the top of the basis file, with the state at issue first",
    )


def _table(
    role: str, section: RatesSection, states: StateSpace | None, trail: Trail
) -> pl.DataFrame:
    if not section.transitions:
        names = None if states is None else states.names
        return trail.read_by_sex(role, section, partial(_read_long, role, names))
    for origin, row in section.transitions.items():
        for name in (origin, *row):
            (states or StateSpace()).index(name, f"{role}.transitions.{origin}")
    wide = trail.read_by_sex(role, section, partial(_read_wide, section.transitions))
    moves = [name for name in wide.columns if ARROW in name]
    ends = pl.col("variable").str.split(ARROW).list
    return (
        wide.unpivot(moves, index=pl.exclude(moves).meta.as_selector(), value_name="rate")
        .with_columns(ends.first().alias("from"), ends.last().alias("to"))
        .select(pl.exclude("variable", "rate"), "rate")
    )


def _read_long(
    role: str, states: Collection[str] | None, path: Path, mapping: SourceMapping
) -> Table:
    """The rates of a section, unless their own header puts them in the other."""
    table = read_transition_rates(path, mapping, states)
    for heading in () if "rate" in mapping.columns else table.wording.headings("rate"):
        for other, sign in _HEADED.items():
            if other != role and re.match(sign, heading.key):
                problem = f"the header says that these are {other}"
                remedy = f"Name the table under [{other}]"
                raise InputError.of(problem, remedy, file=table.source, column=heading.text)
    return table


def _read_wide(
    transitions: Mapping[str, Mapping[str, str | int]], path: Path, mapping: SourceMapping
) -> Table:
    headers = {
        f"{origin}{ARROW}{target}": header
        for origin, row in transitions.items()
        for target, header in row.items()
    }
    keys = (SEX, AGE, YEAR, DURATION)
    shape = Shape(
        (*keys, *(Column(name, Kind.RATE) for name in headers)),
        key=tuple(column.name for column in keys),
    )
    return read_table(
        path, shape, mapping.model_copy(update={"columns": mapping.columns | headers})
    )


def _of_histories(
    name: str, section: IntensitiesSection, settings: BasisSettings, trail: Trail
) -> pl.DataFrame:
    from valuation.bases.likelihood.panel import PanelModel, fit_panel

    limiting_age = _stated_limit(settings)
    histories = trail.read("intensities", name, section, experience.read_histories)
    fit = fit_panel(histories, PanelModel(**dict(section.panel)))
    trail.fitted("intensities", histories, fit)
    if section.panel.age_effect:
        ages = histories["age"].to_numpy()
        trail.warnings.append(
            f"The histories cover ages {ages.min():.0f} to {ages.max():.0f}: at other ages the "
            "fitted rates are extrapolated."
        )
    return fit.table(range(limiting_age))


def _by_age(
    estimates: pl.DataFrame,
    section: IntensitiesSection | ProbabilitiesSection,
    settings: BasisSettings,
) -> pl.DataFrame:
    """Estimates with no age hold from age 0, and those of a band from its first age."""
    if "age" not in estimates.columns:
        _stated_limit(settings)
        return estimates.with_columns(age=0)
    if "age_to" in estimates.columns and section.graduation is None:
        _stated_limit(settings)
        if section.interpolation is not Interpolation.STEP:
            problem = "a band's rate is not that of its first age, so it cannot be interpolated"
            raise InputError.of(problem, 'Use graduation = "linear" or "monotone" instead')
    return estimates


def _stated_limit(settings: BasisSettings) -> int:
    if settings.limiting_age is None:
        raise InputError.of(
            "these estimates have no last age",
            f"Add limiting_age, at most {OLDEST_AGE}, at the top of the basis file",
        )
    return settings.limiting_age
