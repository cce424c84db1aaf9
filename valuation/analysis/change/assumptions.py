"""The parts of a change of assumptions: each adjustment, then lapses, expenses and the rest."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from enum import StrEnum

import numpy as np
import polars as pl

from valuation.analysis.books import Products
from valuation.bases.adjustments import with_factors
from valuation.bases.shocks import refined
from valuation.errors import InputError
from valuation.model.adjustment import Adjustment
from valuation.model.arrays import FloatArray
from valuation.model.basis import Basis, Time
from valuation.model.transitions import Transitions


class Part(StrEnum):
    """In the order in which they are changed."""

    ADJUSTMENT = "adjustment"
    LAPSES = "lapses"
    EXPENSES = "expenses"
    OTHER = "other"


#: `assumption` is an adjustment's name, or else the `kind` again.
SCHEMA = pl.Schema(
    dict.fromkeys(("kind", "assumption", "product"), pl.String) | {"amount": pl.Float64}
)
Item = tuple[Part, str]
_REST: Item = Part.OTHER, Part.OTHER.value
#: Factors taken out and put in again give the same rates but for this.
_ROUNDING = 1e-12


def split(
    before: Basis,
    after: Basis,
    products: Products,
    ends: tuple[FloatArray, FloatArray],
    value: Callable[[Basis], FloatArray],
) -> dict[Item, FloatArray]:
    """Each policy's change between its reserves at the two `ends`, by what changed.

    `value` gives the reserves on a basis between the two. What it cannot value is left to the rest.
    """
    stages, (reached, last) = list(_stages(before, after, products)), ends
    arrives = bool(stages) and same_assumptions(stages[-1][1], after, products, _ROUNDING)
    changes, valued = dict[Item, FloatArray](), before
    for place, (item, basis) in enumerate(stages, 1):
        found = reached
        if arrives and place == len(stages):
            found = last
        elif not same_assumptions(valued, basis, products):
            try:
                found, valued = value(basis), basis
            except InputError:
                break
        changes[item], reached = found - reached, found
    return changes | {_REST: last - reached}


def by_product(policies: pl.DataFrame, changes: dict[Item, FloatArray]) -> Iterator[pl.DataFrame]:
    """The changes as frames of `SCHEMA`."""
    for (kind, name), amounts in changes.items():
        sums = policies.select("product", amount=amounts).group_by("product").sum()
        yield sums.with_columns(kind=pl.lit(kind.value), assumption=pl.lit(name)).select(*SCHEMA)


def in_all(parts: Iterable[pl.DataFrame], products: Sequence[str]) -> pl.DataFrame:
    """A row for each assumption and product. Those that are no adjustment are always there."""
    rows = pl.concat([SCHEMA.to_frame(), *parts])
    names = rows.filter(kind=Part.ADJUSTMENT.value)["assumption"].unique(maintain_order=True)
    items = [(Part.ADJUSTMENT.value, name) for name in names]
    items += [(part.value, part.value) for part in Part if part is not Part.ADJUSTMENT]
    zeros = [(*item, product, 0.0) for item in items for product in products]
    every = pl.concat([pl.DataFrame(zeros, SCHEMA, orient="row"), rows])
    return every.group_by("kind", "assumption", "product", maintain_order=True).sum()


def same_assumptions(first: Basis, second: Basis, products: Products, within: float = 0.0) -> bool:
    """Whether two bases can differ in a reserve only by their curves."""

    def settings(basis: Basis) -> list[object]:
        apart = ("name", "provenance", "curve", "transitions", "expenses")
        others = (getattr(basis, f.name) for f in fields(Basis) if f.name not in apart)
        return [_expenses(basis, products), *others]

    if settings(first) != settings(second):
        return False
    # An adjustment that has gone leaves its edges on the axes.
    made = [*first.provenance.adjustments, *second.provenance.adjustments]
    one, other = (_as_read(refined(b.transitions, b.time, made), b.time) for b in (first, second))
    return one[0] == other[0] and all(
        left.shape == right.shape and np.allclose(left, right, within, 0, equal_nan=True)
        for left, right in zip(one[1], other[1], strict=True)
    )


def _as_read(rates: Transitions, time: Time) -> tuple[object, list[FloatArray]]:
    labels = rates.states, rates.first_year
    if time is Time.ANNUAL:
        return labels, [rates.whole_ages.astype(np.float64), rates.probabilities]
    slopes = np.zeros(0) if rates.slopes is None else rates.slopes
    return labels, [rates.ages, rates.durations, rates.intensities, slopes]


def _expenses(basis: Basis, products: Products) -> list[object]:
    return [basis.expenses.of(name).model_dump(exclude={"products"}) for name in products]


def _stages(before: Basis, after: Basis, products: Products) -> Iterator[tuple[Item, Basis]]:
    """The bases on the way. An adjustment that the earlier one cannot take is passed over."""
    basis, made = before, list[Adjustment]()
    for name, factors in _changed(before, after).items():
        with suppress(InputError):
            rates, _ = with_factors(before.transitions, before.time, [*made, *factors])
            basis, made = replace(basis, transitions=rates), [*made, *factors]
            provenance = replace(before.provenance, adjustments=tuple(made))
            yield (Part.ADJUSTMENT, name), (basis := replace(basis, provenance=provenance))
    if before.lapse != after.lapse:
        yield (Part.LAPSES, Part.LAPSES.value), (basis := replace(basis, lapse=after.lapse))
    if _expenses(before, products) != _expenses(after, products):
        yield (Part.EXPENSES, Part.EXPENSES.value), replace(basis, expenses=after.expenses)


def _changed(before: Basis, after: Basis) -> dict[str, list[Adjustment]]:
    """By name, the factors that undo each adjustment that has gone, and make each new one."""
    new = [_bare(one) for one in after.provenance.adjustments]
    changes: dict[str, list[Adjustment]] = {}
    for old in map(_bare, before.provenance.adjustments):
        if old in new:
            new.remove(old)
        elif old.factor:
            changes.setdefault(old.name, []).append(
                old.model_copy(update={"factor": 1 / old.factor})
            )
    for one in new:
        changes.setdefault(one.name, []).append(one)
    return changes


def _bare(adjustment: Adjustment) -> Adjustment:
    """Only the whole basis had to be possible, so a stage on the way to it is capped."""
    return adjustment.model_copy(update={"description": "", "cap": True})
