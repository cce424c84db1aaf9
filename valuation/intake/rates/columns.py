"""The columns of each table of rates, with their headers in English and Spanish."""

from dataclasses import replace
from math import inf

from valuation.intake.spec.shape import AGE, SEX, YEAR, Column, Content, Shape, spellings
from valuation.model.kinds import Kind

_VALUES = spellings("rate, tasa, value, valor, total, probability, probabilidad")
_EXPOSURE = Column(
    "exposure",
    Kind.NUMBER,
    spellings("exposición, expuestos"),
    required=False,
    bounds=(0, inf),
)
DURATION = Column("duration", Kind.NUMBER, ("duración",), required=False, bounds=(0, 150))
MORTALITY = Shape(
    (
        SEX,
        replace(AGE, kind=Kind.AGE_BAND),
        Column(
            "qx",
            Kind.RATE,
            spellings(
                "q, qx base, qx+t, qx+t tabla base, qx tabla base, riesgo de muerte, "
                "probabilidad de muerte, probabilidad de fallecimiento, death probability, "
                "probability of death"
            ),
            weak=(*_VALUES, "mortality", "mortalidad", "mortality rate", "obs value", "valeur"),
            by_sex=True,
            bounds=(0, inf),
        ),
        YEAR,
        Column(
            "improvement",
            Kind.NUMBER,
            spellings("lambda, λx, λx+t, fac, factor de mejora, mejora"),
            required=False,
            by_sex=True,
            bounds=(-0.25, 0.25),
        ),
        replace(YEAR, name="base_year", aliases=("año base",)),
        _EXPOSURE,
    ),
    key=("sex", "year", "age_to", "age"),
    content=Content.MORTALITY,
    hints=spellings("mx, lx, px, mu, survivors, supervivientes, survivants, tasa de mortalidad"),
)
PREVALENCE = Shape(
    (
        SEX,
        replace(AGE, kind=Kind.AGE_BAND),
        Column("last_age", Kind.INTEGER, ("age to", "edad hasta"), required=False),
        YEAR,
        _EXPOSURE,
        Column("grade", Kind.STATE, spellings("grado, state, estado"), required=False),
        Column(
            "prevalence", Kind.RATE, ("prevalencia",), required=False, weak=_VALUES, by_sex=True
        ),
    ),
    others=Kind.RATE,
    key=("sex", "year", "grade", "age"),
    content=Content.PREVALENCE,
)
TRANSITIONS = Shape(
    (
        SEX,
        AGE,
        Column("from", Kind.STATE, spellings("from state, desde, origen, estado origen, de")),
        Column("to", Kind.STATE, spellings("to state, hasta, hacia, destino, estado destino, a")),
        Column(
            "rate",
            Kind.RATE,
            weak=(*_VALUES, "intensity", "intensidad", "mu"),
            by_sex=True,
        ),
        YEAR,
        DURATION,
        _EXPOSURE,
    ),
    key=("sex", "year", "duration", "from", "to", "age"),
)
TARIFF = Shape(
    (
        SEX,
        replace(AGE, kind=Kind.AGE_BAND),
        Column(
            "rate",
            Kind.NUMBER,
            spellings("tariff, tarifa, premium rate, tasa de prima"),
            weak=(*_VALUES, "premium", "prima", "prima anual"),
            by_sex=True,
        ),
    ),
    key=("sex", "age"),
)
LAPSES = Shape(
    (
        Column(
            "policy_year",
            Kind.INTEGER,
            spellings("año de póliza, anualidad"),
            weak=spellings("year, año, duration, duración"),
            bounds=(1, 150),
        ),
        Column(
            "rate",
            Kind.RATE,
            spellings("lapse, lapse rate, caída, tasa de caída"),
            weak=_VALUES,
            bounds=(0, 1),
        ),
    ),
    key=("policy_year",),
    content=Content.LAPSES,
)
