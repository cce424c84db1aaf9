"""What a reader wants of a table: its columns, their kinds and their other names."""

from dataclasses import dataclass
from enum import StrEnum
from math import inf

from valuation.model.kinds import Kind

NUMERIC = frozenset({Kind.INTEGER, Kind.NUMBER, Kind.RATE, Kind.MONEY})
CODED = frozenset({Kind.NAME, Kind.STATE, Kind.SEX, Kind.BOOLEAN, Kind.FREQUENCY})
AGES = frozenset({Kind.AGE, Kind.AGE_BAND})


class Content(StrEnum):
    """What a table is of, for a format that declares it."""

    MORTALITY = "mortality"
    LAPSES = "lapses"
    PREVALENCE = "prevalence"


@dataclass(frozen=True)
class Column:
    """One wanted column.

    A `weak` alias serves only where no other header fits. A required column holds no blank cell
    unless `blanks` allows it. One that is `by_sex` may come as a column for each sex. `bounds` are
    inclusive. One with an `exact_name` is found by that name alone, in either case. With
    `french_states`, those take their standard names even where no states are known.
    """

    name: str
    kind: Kind
    aliases: tuple[str, ...] = ()
    required: bool = True
    blanks: bool = False
    weak: tuple[str, ...] = ()
    by_sex: bool = False
    bounds: tuple[float, float] = (-inf, inf)
    exact_name: bool = False
    french_states: bool = False


@dataclass(frozen=True)
class Shape:
    """The wanted columns.

    Any other column is read as `others`, or passed over where that is None. No two rows may share
    their values in those columns of `key` that the table has. A header with no rows below
    it is refused, unless the table `may_be_empty`: it then has its required columns, as text.
    """

    columns: tuple[Column, ...]
    others: Kind | None = None
    key: tuple[str, ...] = ()
    may_be_empty: bool = False
    content: Content | None = None
    #: More headers that show where the header is, though they name none of the columns.
    hints: tuple[str, ...] = ()


def spellings(text: str) -> tuple[str, ...]:
    """Aliases, written with commas between them."""
    return tuple(alias.strip() for alias in text.split(",") if alias)


AGE = Column(
    "age",
    Kind.AGE,
    spellings("edad, edades, ages, attained age, edad alcanzada, age x, edad x"),
    weak=spellings(
        "x, x+t, age group, age band, grupo de edad, tramo de edad, age from, edad desde, "
        "exact age, age exact, edad exacta, age class, âge révolu, âge atteint, tranche d'âge"
    ),
    bounds=(0, 150),
)
SEX = Column("sex", Kind.SEX, spellings("sexo, gender, genero, sexe"), required=False)
YEAR = Column(
    "year",
    Kind.INTEGER,
    spellings("año, anio, anyo, calendar year, periodo, period, ejercicio"),
    weak=spellings("année, time period"),
    required=False,
    bounds=(1700, 2300),
)
