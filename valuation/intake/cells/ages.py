"""Cells of ages, and of bands of age."""

from valuation.intake.cells.census import Refusal
from valuation.intake.text.ages import Band, band_of


def read_age(form: str, bands: bool) -> Band | Refusal:
    """An age, as a band of one year or an open one; or with `bands`, any band of whole ages."""
    band = band_of(form)
    if band is None or (band.last is not None and band.last < band.first):
        return Refusal("this is not an age", "Write it as 65" + (", 65-69 or 85+" * bands))
    if not bands and band.last not in (None, band.first):
        return Refusal("this is a band of ages", "Give a row for each age")
    if bands and band.first % 1:
        return Refusal("this is not a whole age", "Give whole ages")
    return band
