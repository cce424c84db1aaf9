"""The explanation of a policy that has several covers: each cover's own, and their sums."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import polars as pl

from valuation.analysis.explain.explanation import Explanation
from valuation.model.covers import LIFE


@dataclass(frozen=True, eq=False)
class SeveralCovers(Explanation):
    """The figures are the sums of those of the `covers`, and `inputs` has what they share.

    Each frame has the rows of one cover after another, with a first column `product`.
    """

    covers: tuple[Explanation, ...] = field(kw_only=True)

    def by_state(self, column: str) -> pl.DataFrame:
        """Each cover's table of one column of `states`."""
        return _stacked(self.covers, lambda cover: cover.by_state(column))

    def sums_at_risk(self) -> pl.DataFrame:
        """Each cover's sums at risk."""
        return _stacked(self.covers, Explanation.sums_at_risk)

    def side_by_side(self) -> pl.DataFrame:
        """A row for each cover and date."""
        return _stacked(self.covers, Explanation.side_by_side)


def together(covers: Sequence[Explanation]) -> Explanation:
    """The explanation of the policy that has these covers. That of a single cover is its own."""
    first = covers[0]
    if len(covers) == 1:
        return first
    life = {name: first.inputs["policy"][name] for name in ("policy_id", *LIFE)}
    run = {name: facts for name, facts in first.inputs.items() if name == "run"}
    return SeveralCovers(
        inputs=run | {"policy": life | {"products": ", ".join(map(product_of, covers))}},
        values={name: math.fsum(one.values[name] for one in covers) for name in first.values},
        periods=_stacked(covers, lambda one: one.periods),
        states=_stacked(covers, lambda one: one.states),
        transitions=_stacked(covers, lambda one: one.transitions),
        short_cuts=math.fsum(one.short_cuts for one in covers),
        warnings=tuple(f"{product_of(one)}: {line}" for one in covers for line in one.warnings),
        accuracy=math.fsum(one.accuracy for one in covers),
        method=math.fsum(one.method for one in covers),
        booked=None if first.booked is None else _stacked(covers, attrgetter("booked")),
        covers=tuple(covers),
    )


def product_of(cover: Explanation) -> str:
    """The name of one cover's product."""
    return str(cover.inputs["policy"]["product"])


def cover_values(policy: SeveralCovers) -> pl.DataFrame:
    """A row for each cover, with its `product` and its values."""
    return pl.DataFrame([{"product": product_of(one), **one.values} for one in policy.covers])


def _stacked(
    covers: Sequence[Explanation], frame_of: Callable[[Explanation], pl.DataFrame]
) -> pl.DataFrame:
    named = (
        frame_of(one).select(pl.lit(product_of(one)).alias("product"), pl.all()) for one in covers
    )
    return pl.concat(named, how="diagonal_relaxed")
