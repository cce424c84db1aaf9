"""The kinds of value that a column of a table can hold."""

from enum import StrEnum

import polars as pl


class Kind(StrEnum):
    """How a column's cells are read.

    A `RATE` obeys a mapping's `unit`, which a `NUMBER` does not. An `AGE` may be "65 años" or
    "100+"; an `AGE_BAND` may also be "65-69", and adds the column `age_to`. A `NAME` is matched,
    in any spelling, against those known.
    """

    TEXT = "text"
    IDENTIFIER = "identifier"
    NAME = "name"
    STATE = "state"
    SEX = "sex"
    BOOLEAN = "boolean"
    FREQUENCY = "frequency"
    DATE = "date"
    INTEGER = "integer"
    NUMBER = "number"
    RATE = "rate"
    MONEY = "money"
    AGE = "age"
    AGE_BAND = "age band"

    @property
    def dtype(self) -> type[pl.DataType]:
        """The type of such a column in a frame."""
        match self:
            case Kind.BOOLEAN:
                return pl.Boolean
            case Kind.DATE:
                return pl.Date
            case Kind.FREQUENCY | Kind.INTEGER | Kind.AGE_BAND:
                return pl.Int64
            case Kind.NUMBER | Kind.RATE | Kind.MONEY | Kind.AGE:
                return pl.Float64
            case _:
                return pl.String
