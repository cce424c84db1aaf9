"""How to read one source: the options of a load, a mapping file, or a table in a basis file."""

import codecs
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from valuation.intake.text.spelling import fold
from valuation.intake.text.toml_file import read_toml
from valuation.model.value import Value


class Unit(StrEnum):
    """What a column's numbers are in. `MONTHLY` is an amount a month, stored as twelve of it."""

    PER_ONE = "per-one"
    PERCENT = "percent"
    PER_MILLE = "per-mille"
    BASIS_POINTS = "basis-points"
    PER_100000 = "per-100000"
    CENTS = "cents"
    THOUSANDS = "thousands"
    MONTHLY = "monthly"


class Quantity(StrEnum):
    """What the figures of a mortality table are. The first is the one to take, of several."""

    PROBABILITY = "probability"
    SURVIVAL = "survival-probability"
    SURVIVORS = "survivors"
    CENTRAL_RATE = "central-rate"
    FORCE = "force"


class Years(StrEnum):
    """What the years of a mortality table are."""

    CALENDAR = "calendar-year"
    GENERATION = "generation"


class DateOrder(StrEnum):
    """Which way round 01/02/2026 is."""

    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


def _or_spelt(choices: dict[str, str]) -> BeforeValidator:
    """Accepts, for each choice, the other spellings listed beside it."""
    known = {
        fold(spelling): choice
        for choice, spellings in choices.items()
        for spelling in [choice, *spellings.split()]
    }
    return BeforeValidator(lambda given: known.get(fold(str(given)), given))


_UNITS = _or_spelt(
    dict.fromkeys(Unit, "")
    | {
        Unit.PER_ONE: "1 one per1 fraction",
        Unit.PERCENT: "% 100 per100 pct porciento",
        Unit.PER_MILLE: "‰ 1000 per1000 permil perthousand pormil",
        Unit.BASIS_POINTS: "bp bps 10000 per10000",
        Unit.PER_100000: "100000",
    }
)
_QUANTITIES = _or_spelt(
    {
        Quantity.PROBABILITY: "probabilities q qx",
        Quantity.SURVIVAL: "survival px",
        Quantity.SURVIVORS: "lx",
        Quantity.CENTRAL_RATE: "central central-rates mx",
        Quantity.FORCE: "forces intensity mu",
    }
)
_YEARS = _or_spelt({Years.CALENDAR: "calendar year period", Years.GENERATION: "cohort birth-year"})
_ORDERS = _or_spelt(
    {DateOrder.DAY_FIRST: "dmy day dd/mm/yyyy", DateOrder.MONTH_FIRST: "mdy month mm/dd/yyyy"}
)
_MARKS = _or_spelt({".": "point dot punto", ",": "comma coma"})
_SEXES = _or_spelt({"male": "men hombres hombre", "female": "women mujeres mujer"})
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}

Cell = str | bool | int | float


class SourceMapping(Value):
    """Settles what a source leaves open. Whatever is not set is found from the source, or refused.

    `columns`, `codes`, `constants` and `units` go by our column names. `filters`, `ignore` and
    `keep` go by the source's headers. A sheet or a column given as a number counts from 1.
    """

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    header_line: int | None = Field(default=None, ge=0)
    short_rows: bool = False
    decimal: Annotated[Literal[".", ","], _MARKS] | None = None
    date_order: Annotated[DateOrder, _ORDERS] | None = None
    blanks: tuple[str, ...] = ()

    columns: dict[str, str | int] = Field(default_factory=dict)
    codes: dict[str, dict[str, Cell]] = Field(default_factory=dict)
    constants: dict[str, Cell] = Field(default_factory=dict)
    unit: Annotated[Unit, _UNITS] | None = None
    units: dict[str, Annotated[Unit, _UNITS]] = Field(default_factory=dict)
    filters: dict[str, Cell | tuple[Cell, ...]] = Field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    number_rows: bool = False

    sex: Annotated[Literal["male", "female"], _SEXES] | None = None
    measure: Annotated[Quantity, _QUANTITIES] | None = None
    by: Annotated[Years, _YEARS] | None = None
    first_age: int | None = Field(default=None, ge=0, le=150)
    year: int | Literal["all"] | None = None
    base_year: int | None = Field(default=None, ge=1800, le=2200)
    currency: str | None = None
    volatility_adjustment: bool | None = None

    @field_validator("separator", mode="before")
    @classmethod
    def _separator_by_name(cls, given: Any) -> Any:
        return _SEPARATORS.get(str(given).lower(), given)

    @field_validator("constants", "filters", mode="before")
    @classmethod
    def _dates_as_text(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {k: v.isoformat() if hasattr(v, "isoformat") else v for k, v in given.items()}

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        if given is None:
            return None
        try:
            "a".encode(given)
        except LookupError:
            raise ValueError("it should be an encoding, such as utf-8, cp1252 or cp850") from None
        return codecs.lookup(given).name


def read_mapping(path: Path) -> SourceMapping:
    """The mapping in a TOML file."""
    return read_toml(path, SourceMapping)
