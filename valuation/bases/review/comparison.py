"""What differs between two bases, or two versions of one."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from valuation.bases.review.tabulation import transition_table
from valuation.bases.shocks import in_bands
from valuation.model.basis import Basis
from valuation.model.states import SEXES
from valuation.model.transitions import Transitions

ROUNDING = 1e-12
SCHEMA = dict.fromkeys(("item", "place", "before", "after"), pl.String) | {"change": pl.Float64}
Row = tuple[str, str | None, str | None, str | None, float | None]


def compare_bases(before: Basis, after: Basis) -> pl.DataFrame:
    """`item, place, before, after, change`: a row for each setting, adjustment and input table that
    differs, and for each sex and transition at its greatest change. No rows means no difference.
    """
    old, new = _settings(before), _settings(after)
    rows = [
        _row(key, None, old.get(key), new.get(key))
        for key in dict.fromkeys([*old, *new])
        if old.get(key) != new.get(key)
    ]
    rows += [*_adjustments(before, after), *_curves(before, after), *_inputs(before, after)]
    rows += _transitions(before.transitions, after.transitions)
    return pl.DataFrame(rows, schema=SCHEMA, orient="row")


def _row(item: str, place: str | None, before: object, after: object) -> Row:
    change = None
    if isinstance(before, int | float) and isinstance(after, int | float):
        change = float(after - before)
    return item, place, _text(before), _text(after), change


def _text(value: object) -> str | None:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return None if value is None else format(value, ".8g" if isinstance(value, float) else "")


def _settings(basis: Basis) -> dict[str, object]:
    """The file's keys by dotted name, with the values in force where it left them to default."""
    transitions = basis.transitions
    known = ~np.isnan(transitions.probabilities)
    stated: dict[str, object] = {
        **basis.provenance.settings,
        "name": basis.name,
        "extends": basis.provenance.parents or None,
        "time": basis.time,
        "age_rule": basis.age_rule,
        "states": basis.states.names,
        "first_age": float(transitions.ages[0]),
        "limiting_age": basis.limiting_age,
        "first_year": transitions.first_year,
        "durations": transitions.durations.tolist(),
        "sexes": [sex for sex, own in zip(SEXES, known, strict=True) if own.any()],
        "lapse": basis.lapse.model_dump(),
        "causes": basis.causes,
        "expenses": basis.expenses.model_dump(),
        "decisions": None,
    }
    return dict(_flat(stated))


def _flat(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _adjustments(before: Basis, after: Basis) -> Iterator[Row]:
    """The factor of each adjustment that only one of them has, at its conditions."""
    old, new = (dict[tuple[str, str], float]() for _ in range(2))
    for factors, basis in ((old, before), (new, after)):
        for one in basis.provenance.adjustments:
            key = one.name, one.conditions()
            factors[key] = factors.get(key, 1.0) * one.factor
    for key in dict.fromkeys([*old, *new]):
        if old.get(key) != new.get(key):
            yield _row(f"adjustment {key[0]}", key[1], old.get(key), new.get(key))


def _curves(before: Basis, after: Basis) -> Iterator[Row]:
    maturities = np.union1d(before.curve.maturities, after.curve.maturities)
    old, new = (
        basis.curve.discount(maturities) ** (-1 / maturities) - 1 for basis in (before, after)
    )
    at = abs(new - old).argmax()
    if abs(new - old)[at] > ROUNDING:
        yield _row("spot rate", f"maturity {maturities[at]:g}", old[at], new[at])


def _inputs(before: Basis, after: Basis) -> Iterator[Row]:
    old, new = before.provenance.inputs, after.provenance.inputs
    for role in dict.fromkeys([*old, *new]):
        if role not in old or role not in new or not old[role].equals(new[role]):
            sizes = (f"{each[role].height:,} rows" if role in each else None for each in (old, new))
            yield _row(f"table {role}", "its numbers differ", *sizes)


def _transitions(before: Transitions, after: Transitions) -> Iterator[Row]:
    """Over the sexes, years, and ages that both have, and the durations of either."""
    spans = [
        range(each.first_year, each.first_year + each.intensities.shape[1])
        for each in (before, after)
        if each.first_year is not None
    ]
    years = range(max(s.start for s in spans), max(s.stop for s in spans)) if spans else None
    bands = np.union1d(before.durations, after.durations).tolist()
    old, new = (transition_table(in_bands(each, bands), years) for each in (before, after))
    keys = [name for name in old.columns[:-2] if name in new.columns]
    both = old.join(new, on=keys, suffix="_after", maintain_order="left")
    places = [name for name in ("age", "year", "duration") if name in both.columns]
    for rate in ("probability", "intensity"):
        size = (pl.col(f"{rate}_after") - pl.col(rate)).abs()
        greatest = (
            both.filter(size > ROUNDING, pl.col("from") != pl.col("to"))
            .filter(size == size.max().over("sex", "from", "to"))
            .unique(["sex", "from", "to"], keep="first", maintain_order=True)
            .sort("sex", descending=True, maintain_order=True)
        )
        for row in greatest.iter_rows(named=True):
            place = ", ".join([row["sex"], *(f"{name} {row[name]:g}" for name in places)])
            item = f"{rate} {row['from']} -> {row['to']}"
            yield _row(item, place, row[rate], row[f"{rate}_after"])
