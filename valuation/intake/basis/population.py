"""The [mortality], [prevalence] and [dependent_mortality] sections of a basis file."""

from pathlib import Path

import polars as pl

from valuation.bases.dependent_mortality.forms import DependentMortality, Form
from valuation.bases.dependent_mortality.presets import PRESETS, preset
from valuation.bases.derivation import Derivation
from valuation.bases.graduation.settings import Graduation, GraduationMethod
from valuation.bases.prevalence.assumptions import Assumptions
from valuation.bases.prevalence.derive import from_prevalence
from valuation.bases.prevalence.population import grades_of
from valuation.bases.tables.laws import exponential_prevalence, makeham_mortality
from valuation.errors import InputError, suggest
from valuation.intake.basis.settings import (
    BasisSettings,
    DependantsForm,
    MortalitySection,
    PrevalenceSection,
)
from valuation.intake.basis.trail import Trail, of_sex, overlaid, under_key
from valuation.intake.rates import experience
from valuation.intake.rates import tables as rates
from valuation.intake.rates.mortality import in_probabilities, read_crude_mortality, read_mortality
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import AGE, SEX, Column, Shape
from valuation.intake.tables import Table, read_table
from valuation.model.coded_warning import coded
from valuation.model.kinds import Kind
from valuation.model.states import SEXES, StateSpace

_HEALTH = Shape(
    (SEX, AGE, Column("qx", Kind.RATE), Column("prevalence", Kind.RATE, ("pix", "prevalencia"))),
    key=("sex", "age"),
)


def read_health_table(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`[sex], age, qx, prevalence`: what Sullivan's method needs."""
    return in_probabilities(read_table(path, _HEALTH, mapping), mapping or SourceMapping())


def derive_from_population(
    settings: BasisSettings, section: MortalitySection, states: StateSpace | None, trail: Trail
) -> Derivation:
    """The transitions of a basis that has a [mortality] section."""
    with under_key("mortality"):
        mortality = _mortality(section, trail)
    trail.keep("mortality", mortality)
    mortality = trail.inputs["mortality"]
    active = "active" if states is None else states.names[0]
    method = settings.prevalence
    if method is None:
        if states is not None and len(states) > 2:
            problem = "a mortality table alone gives two states"
            raise InputError.of(problem, "Add a [prevalence] section", key="states")
        trail.warnings.append(coded("no-prevalence", state=active))
        return from_prevalence(
            mortality, None, limiting_age=settings.limiting_age, time=settings.time, active=active
        )
    with under_key("prevalence"):
        trail.keep("prevalence", _prevalence(method, states, trail))
    assumptions = Assumptions(
        loadings={
            (origin, target): loading
            for origin, row in settings.loadings.items()
            for target, loading in row.items()
        },
        method=method.method,
        dependent_mortality=_dependent_mortality(settings, trail),
        recovery=settings.recovery,
        deterioration=method.deterioration,
        incidence=method.incidence,
        trend=settings.trend,
    )
    return from_prevalence(
        mortality,
        trail.inputs["prevalence"],
        assumptions,
        first_age=method.first_age,
        last_age=method.last_age,
        limiting_age=settings.limiting_age,
        time=settings.time,
        repair=method.repair,
        interpolation=method.interpolation,
        active=active,
    )


def _mortality(section: MortalitySection, trail: Trail) -> pl.DataFrame:
    if section.a is not None and section.b is not None:
        parameters = section.model_dump(include={"a", "b", "constant"})
        trail.cite("mortality", "constant + a·exp(b·age)", section, section.law, parameters)
        frame = makeham_mortality(section.a, section.b, section.constant)
    elif section.crude is not None:
        frame = trail.read("mortality", section.crude, section, read_crude_mortality)
    else:
        frame = trail.read_by_sex("mortality", section, read_mortality)
    if section.period_year is not None:
        frame = _in_year(frame, section.period_year)
    if section.graduation is not None and "improvement" in frame.columns:
        problem = "a table with improvement factors cannot be graduated"
        raise InputError.of(problem, "Remove the graduation, or set period_year")
    return trail.graduate("mortality", frame, section.graduation, ["qx"])


def _in_year(frame: pl.DataFrame, year: int) -> pl.DataFrame:
    """The rates of a generational table in one calendar year."""
    if "improvement" not in frame.columns:
        if "year" in frame.columns and year in frame["year"]:
            return frame.filter(year=year).drop("year")
        problem = "the table has neither improvement factors nor that calendar year"
        raise InputError.of(problem, "Remove this key", key="mortality.period_year")
    factor = (-pl.col("improvement") * (year - pl.col("base_year"))).exp()
    qx = pl.when(pl.col("qx") < 1).then(pl.col("qx") * factor).otherwise(1.0)
    return frame.with_columns(qx=qx).drop("improvement", "base_year")


def _prevalence(
    section: PrevalenceSection, states: StateSpace | None, trail: Trail
) -> pl.DataFrame:
    if section.coefficients is not None:
        scale = section.scale if isinstance(section.scale, float) else 1.0
        parameters = section.model_dump(mode="json", include={"coefficients", "centre", "scale"})
        trail.cite("prevalence", "exp(a0 + a1·y + ...)", section, section.law, parameters)
        frame = exponential_prevalence(section.coefficients, section.centre, scale)
    elif section.scores is not None:
        frame = _of_scores(section.scores, section, trail)
    else:
        frame = trail.read_by_sex("prevalence", section, rates.read_prevalence)
    if states is not None:
        frame = _in_order(frame, states, trail)
    graduation = section.graduation
    if graduation is None and "age_to" in frame.columns:
        graduation = Graduation(method=GraduationMethod.MONOTONE)
        trail.warnings.append(coded("prevalence-in-bands"))
    graduated = trail.graduate("prevalence", frame, graduation, grades_of(frame))
    return graduated.drop("exposure", strict=False)


def _of_scores(name: str, section: PrevalenceSection, trail: Trail) -> pl.DataFrame:
    from valuation.bases.tables import scores

    scale = scores.BVD
    if isinstance(section.scale, str) and section.scale.lower() != "bvd":
        bands = experience.read_scale(trail.path(section.scale)).frame
        trail.keep("prevalence.scale", bands)
        scale = scores.Scale.of(bands)
    assessed = trail.read("prevalence", name, section, experience.read_scores)
    trail.keep("prevalence.scores", assessed)
    with trail.lines_of("prevalence"):
        return scores.prevalence(scores.grade(assessed, scale), scale)


def _in_order(frame: pl.DataFrame, states: StateSpace, trail: Trail) -> pl.DataFrame:
    """The grades that `states` lists, in its order."""
    found, wanted = grades_of(frame), states.living[1:]
    for grade in wanted:
        if grade not in found:
            problem = "the prevalence has no column for this state"
            raise InputError.of(problem, suggest(grade, found), key="states", value=grade)
    if unused := [grade for grade in found if grade not in wanted]:
        trail.warnings.append(
            coded("prevalence-unused", name=", ".join(unused), state=states.names[0])
        )
    return frame.select(pl.exclude(found), *wanted)


def _dependent_mortality(
    settings: BasisSettings, trail: Trail
) -> dict[tuple[str, str], DependentMortality]:
    forms = {}
    for grade, section in settings.dependent_mortality.items():
        for sex, own in zip(SEXES, (section.male, section.female), strict=True):
            chosen: DependantsForm = section
            if own is not None:
                chosen = own if own.preset or section.preset else overlaid(section, own)
            with under_key(f"dependent_mortality.{grade}"):
                forms[grade, sex] = _form(grade, sex, chosen, trail)
    return forms


def _form(grade: str, sex: str, section: DependantsForm, trail: Trail) -> DependentMortality:
    role = f"dependent_mortality.{grade}.{sex}"
    if section.table is not None:
        from valuation.bases.dependent_mortality.fit import fit_forms

        read = trail.read(role, section.table, section, experience.read_dependent_mortality)
        rows = of_sex(read, sex)
        if "state" in rows.columns:
            rows = rows.filter(state=grade)
            if rows.is_empty():
                raise InputError.of(f"the table has no rows for {grade}", "Check its states")
        with trail.lines_of(role):
            best = fit_forms(rows, Form if section.form is None else [section.form])[0]
        trail.fitted(role, rows, best)
        return best.mortality
    if section.preset is not None:
        form, published = preset(section.preset, sex), PRESETS[section.preset]
        citation = published.citation
        if published.caution is not None:
            trail.warnings.append(f"The preset {section.preset}: {published.caution}.")
    elif section.form is not None:
        form, citation = DependentMortality(section.form, section.parameters), "as given"
    else:
        raise InputError.of(f"the {sex} mortality has no form", "Give preset, form or table")
    trail.cite(role, citation, section, form.form.value, form.record())
    return form
