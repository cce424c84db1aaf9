"""Panel histories as checked intervals from one observation of a life to the next."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import polars as pl

from valuation.bases.rows import refuse_rows
from valuation.errors import InputError, suggest
from valuation.model.coded_warning import coded
from valuation.model.states import DEAD, MAX_STATES

LONGEST_INTERVAL = 120
_CODE = re.compile(r"-[0-9]+|9+|9+[78]")
_DEATH = re.compile(r"(?i)-?[0-9]+|d|dcd|mort|d[eé]c[eé]d[eé]e?|d[eé]c[eè]s")


@dataclass(frozen=True, eq=False)
class Intervals:
    """`frame` has `from`, `to`, `years`, the `age` at the start if known, and any `line`.

    `states` ends with `dead`, where there is such a state.
    """

    frame: pl.DataFrame
    states: tuple[str, ...]
    dead: str | None
    lives: int
    warnings: tuple[str, ...]


def intervals_of(
    histories: pl.DataFrame, dead: str | None, named: Collection[str] = ()
) -> Intervals:
    """The intervals in a frame of `id`, `state`, `time` in years, and perhaps `age`.

    A life's age is the one at its first observation plus the time since. The states that the
    user has `named` are never taken for codes.
    """
    histories = histories.with_columns(pl.col("state").cast(pl.String))
    if "time" not in histories.columns and "age" in histories.columns:
        histories = histories.with_columns(time=pl.col("age"))
    if "time" not in histories.columns:
        raise InputError.of("the histories have no times", "Add a column time, age or date")
    for column in ("id", "state", "time"):
        refuse_rows(
            histories.filter(pl.col(column).is_null()), column, "this is blank", "Fill it in"
        )
    rows, warnings = _in_steps(histories), []
    if codes := _censoring_codes(rows, dead, named):
        skipped = pl.col("state").is_in(codes)
        warnings.append(
            coded("visits-skipped.coded", state=", ".join(codes), count=rows.filter(skipped).height)
        )
        rows = _in_steps(histories.filter(~skipped))
    steps = rows.filter(pl.col("from").is_not_null())
    states = sorted(set(steps["from"]) | set(steps["to"]), key=lambda name: (len(name), name))
    if not 2 <= len(states) <= MAX_STATES:
        raise InputError.of(
            f"the lives observed more than once are in {len(states)} states",
            f"Give histories that move between 2 to {MAX_STATES} states",
        )
    if dead is None:
        dead = DEAD if DEAD in states else _likely_death(steps, states)
        if dead not in (DEAD, None):
            warnings.append(coded("fit-death-assumed.never-left", state=dead))
    elif dead not in states:
        raise InputError.of("no life reaches this state", suggest(dead, states), value=dead)
    warnings += [
        coded("fit-state-never-left", state=state)
        for state in _never_left(steps, states)
        if state != dead and state not in named
    ]
    still_dead = pl.col("from").eq_missing(dead) & pl.col("to").eq_missing(dead)
    if repeats := rows.filter(still_dead).height:
        warnings.append(coded("fit-death-repeated", count=repeats))
    rows = rows.filter(~still_dead)
    refuse_rows(
        rows.filter(~pl.col("years").is_between(0, LONGEST_INTERVAL, closed="right")),
        "time",
        f"this is the time of the life's last observation, or over {LONGEST_INTERVAL} years later",
        "Give each life one state at a time, and times in years",
    )
    if "age" in rows.columns:
        rows = _with_ages(rows)
    steps = rows.filter(pl.col("from").is_not_null())
    refuse_rows(
        steps.filter(pl.col("from").eq_missing(dead)),
        "state",
        "the life is alive after its death",
        "Correct the state or the time",
    )
    lives = steps["id"].n_unique()
    if unused := rows["id"].n_unique() - lives:
        warnings.append(coded("fit-seen-once", count=unused))
    states.sort(key=lambda state: state == dead)
    return Intervals(steps, tuple(states), dead, lives, tuple(warnings))


def _with_ages(rows: pl.DataFrame) -> pl.DataFrame:
    """`age` becomes the age at the start of the interval that ends on each row."""
    entry = pl.col("age").first().over("id")
    attained = entry + pl.col("time") - pl.col("time").first().over("id")
    refuse_rows(
        rows.filter((pl.col("age") != entry) & ((pl.col("age") - attained).abs() > 1.5)),
        "age",
        "this is not the life's first age plus the time since",
        "Give times in years, and on each row the attained age or the age at entry",
    )
    return rows.with_columns(age=attained.shift().over("id"))


def _in_steps(histories: pl.DataFrame) -> pl.DataFrame:
    return histories.sort("id", "time").with_columns(
        pl.col("state").shift().over("id").alias("from"),
        pl.col("state").alias("to"),
        pl.col("time").cast(pl.Float64).diff().over("id").alias("years"),
    )


def _never_left(steps: pl.DataFrame, states: Iterable[str]) -> list[str]:
    left = set(steps.filter(pl.col("from") != pl.col("to"))["from"])
    return [state for state in states if state not in left]


def _censoring_codes(rows: pl.DataFrame, dead: str | None, named: Collection[str]) -> list[str]:
    """The states such as 99 and -1, by which surveys mark a visit that tells nothing.

    One is death, and no code, if the histories have no other state that could be.
    """
    states = sorted(set(rows["state"]))
    codes = [
        state
        for state in states
        if _CODE.fullmatch(state) and state != dead and state not in named
        if not (state == "9" and "8" in states)
    ]
    others = _in_steps(rows.filter(~pl.col("state").is_in(codes)))
    if dead is None and not _never_left(others, set(states) - set(codes)):
        return [code for code in codes if code not in _never_left(rows, codes)]
    return codes


def _likely_death(steps: pl.DataFrame, states: list[str]) -> str | None:
    """The state after which nobody is seen; or else the one that nobody leaves.

    Surveys often list the dead again. A state with a name, in which most lives are seen again, is
    rather a lasting illness.
    """
    final = [state for state in states if state not in set(steps["from"])] or [
        state
        for state in _never_left(steps, states)
        if _DEATH.fullmatch(state)
        or 2 * steps.filter(pl.col("from") == state)["id"].n_unique()
        < steps.filter(pl.col("to") == state)["id"].n_unique()
    ]
    if len(final) > 1:
        raise InputError.of(
            f"no life leaves any of the states {', '.join(final)}",
            "Say which of them is death, with --dead or the key `dead`",
        )
    return final[0] if final else None
