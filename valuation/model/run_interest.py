"""The interest that a run sets for itself, over that of its bases, products and policies."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import polars as pl

from valuation.errors import InputError
from valuation.model.basis import Basis, Source
from valuation.model.coded_warning import coded
from valuation.model.curve import Curve
from valuation.model.policies import USUAL_RATE
from valuation.model.product import Product
from valuation.model.value import Value

# A curve for a month's end may be that of its last working day.
_SAME_DATE_DAYS = 4


def check_rate(rate: float | None, key: str) -> None:
    """Refuse a rate that is more likely a percentage that has lost its sign."""
    low, high = USUAL_RATE
    if rate is not None and not low <= rate <= high:
        problem = f"a rate of interest lies between {low:g} and {high:g}"
        raise InputError.of(problem, "Give it per 1, so 2.5% is 0.025", key=key, value=f"{rate:g}")


class RunInterest(Value):
    """`curve` replaces every basis's interest and every technical rate. `source` names its file.

    `dated` is the date that the file gives the curve. `max_rate` then caps each flat rate. With
    neither a curve nor a cap, nothing changes.
    """

    curve: Curve | None = None
    source: str | None = None
    dated: date | None = None
    max_rate: float | None = None

    def in_words(self) -> dict[str, str]:
        """What is set. A curve comes with a digest of its rates, since a file may change."""
        said = {}
        if self.curve is not None and self.source is None:
            said["interest"] = f"{self.curve.spots[0] * 100:.12g}%"
        elif self.curve is not None:
            rates = repr(tuple(self.curve.content.values())).encode()
            named = f"{self.source}, {self.dated}" if self.dated else self.source
            said["interest"] = f"{named} ({hashlib.sha256(rates).hexdigest()[:12]})"
        if self.max_rate is not None:
            said["max rate"] = f"{self.max_rate * 100:.12g}%"
        return said

    def curve_of(self, own: Curve) -> Curve:
        """The curve that stands for a basis's own."""
        curve = self.curve or own
        if self.max_rate is not None and curve.is_flat and curve.spots[0] > self.max_rate:
            return Curve.flat(self.max_rate)
        return curve

    def basis(self, basis: Basis) -> Basis:
        """The basis as the run uses it, citing the run for any interest that is not its own."""
        if (curve := self.curve_of(basis.curve)) is basis.curve:
            return basis
        said = ", ".join(f"{name} {words}" for name, words in self.in_words().items())
        others = (one for one in basis.provenance.sources if not is_interest(one.role))
        sources = (Source(role="interest", citation=f"the run's {said}"), *others)
        return replace(basis, curve=curve, provenance=replace(basis.provenance, sources=sources))

    def product(self, product: Product) -> Product:
        """The product as the run uses it."""
        rate = None if self.curve else product.technical_rate
        if rate is not None and self.max_rate is not None:
            rate = min(rate, self.max_rate)
        return product.model_copy(update={"technical_rate": rate})

    def policies(self, policies: pl.DataFrame) -> pl.DataFrame:
        """The policies as the run uses them."""
        if "technical_rate" not in policies:
            return policies
        if self.curve is not None:
            return policies.with_columns(technical_rate=pl.lit(None, pl.Float64))
        if self.max_rate is not None:
            return policies.with_columns(pl.col("technical_rate").clip(upper_bound=self.max_rate))
        return policies


def is_interest(role: str) -> bool:
    """Whether a basis's source or input is that of its interest."""
    return role.partition(".")[0] == "interest"


def curve_date(sources: Iterable[Source]) -> date | None:
    """The date that the file of a basis's curve gives it, if any."""
    stated = (one.parameters.get("date") for one in sources if is_interest(one.role))
    return next((date.fromisoformat(text) for text in stated if isinstance(text, str)), None)


def misdated(curve: date | None, valuation: date) -> list[str]:
    """The warning for a curve that is not of the valuation's date, if it is not."""
    if curve is None or abs((valuation - curve).days) <= _SAME_DATE_DAYS:
        return []
    return [coded("curve-date", dated=curve, date=valuation)]


def overridden(basis: str, count: int) -> str:
    """The warning for the policies whose technical rate overrides a basis's curve."""
    return coded("technical-rate", basis=basis, count=count)
