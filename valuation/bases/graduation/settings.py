"""What a graduation is asked to do. Mirrors a `graduation` section of a basis file."""

from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from valuation.bases.derivation import OLDEST_AGE
from valuation.model.value import Value

Age = Annotated[int, Field(ge=0, le=OLDEST_AGE)]
Terms = Annotated[int, Field(ge=0, le=8)]
# Beyond these, rounding and not the data decides the result.
Tuned = Annotated[float, Field(ge=1e-6, le=1e12)] | Literal["cv"]


class GraduationMethod(StrEnum):
    """The ways to graduate. `LINEAR` and `MONOTONE` spread age bands over single ages."""

    KERNEL = "kernel"
    SPLINE = "spline"
    GM = "gm"
    LGM = "lgm"
    PERKS = "perks"
    WHITTAKER = "whittaker"
    LINEAR = "linear"
    MONOTONE = "monotone"


class Criterion(StrEnum):
    """The information criterion that chooses between orders."""

    AIC = "aic"
    BIC = "bic"


class RateKind(StrEnum):
    """Probabilities and prevalences are binomial, and at most 1. Intensities are Poisson."""

    PROBABILITY = "probability"
    INTENSITY = "intensity"


SHARED_KEYS = {"method", "open_band_years", "first_age", "last_age"}
OWN_KEYS: dict[GraduationMethod, set[str]] = {
    GraduationMethod.KERNEL: {"bandwidth", "log"},
    GraduationMethod.SPLINE: {"log"},
    GraduationMethod.GM: {"r", "s", "criterion", "log"},
    GraduationMethod.LGM: {"r", "s", "criterion", "log"},
    GraduationMethod.PERKS: {"join_age", "log"},
    GraduationMethod.WHITTAKER: {"smoothing", "order", "log"},
    GraduationMethod.LINEAR: {"log"},
    GraduationMethod.MONOTONE: set(),
}


class Graduation(Value):
    """A method and its settings.

    `bandwidth` is in years; it and `smoothing` are cross-validated where they are "cv". An order
    `r` or `s` that is left out is searched for. `log` fits the logarithms of the rates. The rate of
    an open last band is the average over its first `open_band_years`: by default, as many as the
    band before has. The table runs from `first_age` to `last_age`: by default, as the data do.
    """

    method: GraduationMethod
    bandwidth: Tuned = "cv"
    r: Terms | None = None
    s: Terms | None = None
    criterion: Criterion = Criterion.BIC
    join_age: Age | None = None
    smoothing: Tuned = "cv"
    order: int = Field(default=2, ge=1, le=4)
    log: bool = False
    open_band_years: int | None = Field(default=None, ge=1, le=60)
    first_age: Age | None = None
    last_age: Age | None = None

    @model_validator(mode="after")
    def _settings_suit_the_method(self) -> Self:
        changed = self.model_dump(exclude_defaults=True).keys()
        if unused := sorted(changed - SHARED_KEYS - OWN_KEYS[self.method]):
            raise ValueError(f"the {self.method} method does not use {' or '.join(unused)}")
        if self.r == 0 and self.s == 0:
            raise ValueError("r and s cannot both be 0")
        if self.r and self.s == 1:
            raise ValueError("with s = 1 the exponential is a second constant term: use 0 or 2")
        if self.last_age is not None and (self.first_age or 0) > self.last_age:
            raise ValueError("first_age cannot be after last_age")
        return self
