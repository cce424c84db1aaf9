"""Grades of dependency from assessment scores."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import polars as pl

from valuation.bases.rows import refuse_negative, refuse_rows
from valuation.errors import InputError


@dataclass(frozen=True)
class ScoreBand:
    """The scores from `lowest` to `highest`, both included, that put a life in `state`."""

    state: str
    lowest: float
    highest: float

    def __str__(self) -> str:
        return f"{self.lowest:g}-{self.highest:g} ({self.state})"


@dataclass(frozen=True)
class Scale:
    """Bands of scores. The first is that of lives who are not dependent."""

    bands: tuple[ScoreBand, ...]

    def __post_init__(self) -> None:
        if len(self.states) < 2:
            raise InputError.of(
                "a scale needs at least two states",
                "List the band of active lives first, and then each grade's",
            )
        for band in self.bands:
            if not band.lowest <= band.highest:
                raise InputError.of(f"the band {band} is empty", "Give its lowest score first")
        for lower, upper in pairwise(sorted(self.bands, key=lambda band: band.lowest)):
            if upper.lowest <= lower.highest:
                raise InputError.of(
                    f"the bands {lower} and {upper} overlap", "Put each score in one band"
                )

    @classmethod
    def of(cls, bands: pl.DataFrame) -> Self:
        """The scale in a frame of `state`, `lowest` and `highest`. Any `active` band goes first."""
        rows = bands.select("state", "lowest", "highest").iter_rows()
        return cls(
            tuple(sorted((ScoreBand(*row) for row in rows), key=lambda b: b.state != "active"))
        )

    @property
    def states(self) -> tuple[str, ...]:
        """The bands' states, each once."""
        return tuple(dict.fromkeys(band.state for band in self.bands))


# The Spanish Baremo de Valoración de la Dependencia.
BVD = Scale(
    (
        ScoreBand("active", 0, 24),
        ScoreBand("grade1", 25, 49),
        ScoreBand("grade2", 50, 74),
        ScoreBand("grade3", 75, 100),
    )
)


def grade(scores: pl.DataFrame, scale: Scale = BVD) -> pl.DataFrame:
    """The frame, with the `state` of each `score`. A score in no band is refused.

    >>> grade(pl.DataFrame({"score": [24, 25, 75]}))["state"].to_list()
    ['active', 'grade1', 'grade3']
    """
    states = (
        pl.when(pl.col("score").is_between(band.lowest, band.highest)).then(pl.lit(band.state))
        for band in scale.bands
    )
    graded = scores.with_columns(state=pl.coalesce(states))
    refuse_rows(
        graded.filter(pl.col("state").is_null()),
        "score",
        "the score is in no band of the scale",
        f"Round or correct it. The bands are {', '.join(map(str, scale.bands))}",
    )
    return graded


def prevalence(graded: pl.DataFrame, scale: Scale = BVD) -> pl.DataFrame:
    """Each grade's share of the lives, by any `sex` and by `age`, with any survey `weight`.

    `exposure` is the number of lives; with weights, Kish's effective number, (Σw)²/Σw².
    """
    if "age" not in graded.columns:
        raise InputError.of("the scores have no ages", "Add a column age", column="age")
    if "weight" not in graded.columns:
        graded = graded.with_columns(weight=1.0)
    refuse_negative(graded, "weight")
    keys = [key for key in ("sex", "age") if key in graded.columns]
    for key in keys:
        refuse_rows(graded.filter(pl.col(key).is_null()), key, "this is blank", "Fill it in")
    weight = pl.col("weight")
    shares = {
        state: weight.filter(pl.col("state") == state).sum() / weight.sum()
        for state in scale.states[1:]
    }
    return (
        graded.filter(weight > 0)
        .with_columns(pl.col("age").floor().cast(pl.Int64))
        .group_by(keys)
        .agg(exposure=weight.sum() ** 2 / (weight**2).sum(), **shares)
        .sort(keys)
    )
