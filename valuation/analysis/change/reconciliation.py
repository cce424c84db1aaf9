"""One snapshot against the one before: the movement by state, and the changes to look into."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum

import numpy as np
import polars as pl

from valuation.analysis.books import column
from valuation.analysis.parts import by_policy
from valuation.intake.policies.spool import Spool, spool
from valuation.intake.text.codes import state_of
from valuation.model.basis import Basis
from valuation.model.covers import side_by_side
from valuation.model.exits import Cause
from valuation.model.states import DEAD

_DATES = ("end_date", "cover_end_date", "claim_date", "paid_up_date")
COLUMNS = ("policy_id", "product", "sex", "birth_date", "state", *_DATES)
#: Besides those that a file of exits gives, the causes for which a cover may have gone.
ENDED, VANISHED = "ended", "vanished"

_CAUSES = pl.Enum([VANISHED, *map(str, Cause), ENDED])
_EXITS = pl.Schema(dict.fromkeys(("policy_id", "product", "cause"), pl.String) | {"date": pl.Date})
_BEFORE, _AFTER = pl.col("state"), pl.col("state_now")


class Finding(StrEnum):
    """A change that needs an explanation."""

    VANISHED = "vanished"
    COVER_VANISHED = "cover vanished"
    BIRTH_DATE = "birth date changed"
    SEX = "sex changed"
    IMPOSSIBLE_MOVE = "impossible move"
    STILL_HELD = "exit still held"


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """`by_state` has `state, opening, new, moved_in, moved_out, exits, closing`.

    On each row, opening + new + moved in − moved out − exits = closing; the moves cancel in the
    total. It counts rows, and `lives` is the same table with each policy number counted once.
    `findings` has `finding, policy_id, before, after`. `gone` counts the `lives` that have left by
    `cause`, and `vanished` has the `policy_id` and `product` of each cover that left with none.
    """

    by_state: pl.DataFrame
    findings: pl.DataFrame
    lives: pl.DataFrame
    gone: pl.DataFrame = field(default_factory=pl.DataFrame)
    vanished: pl.DataFrame = field(default_factory=pl.DataFrame)


def reconcile(
    opening: pl.DataFrame | Iterable[pl.DataFrame],
    closing: pl.DataFrame | Iterable[pl.DataFrame],
    basis: Basis | None = None,
    closing_date: date | None = None,
    parts: int = 1,
    exits: pl.DataFrame | None = None,
) -> Reconciliation:
    """Match two sets of policies, each a frame or its chunks, in some `parts` by identifier.

    A policy has vanished if it is gone, was not dead, had not ended by `closing_date` and is not
    among the `exits`; so has one cover of a policy that stays. A move is impossible if no chain of
    the basis's transitions makes it; with no basis, if it is from death.
    """
    day = closing_date or date.min
    given = [] if exits is None else [exits]
    listed = pl.concat([_EXITS.to_frame(), *given], how="diagonal_relaxed")
    listed = listed.filter((pl.col("date") <= (closing_date or date.max)).fill_null(True))
    states = basis.states.names if basis else ()
    impossible = _impossible(basis)
    moves, moves_of_lives, gone = [], [], []
    with (
        by_policy(_compared(opening, states), parts) as earlier,
        by_policy(_compared(closing, states), parts) as later,
        spool() as findings,
        spool() as lost,
    ):
        for before, after in ((earlier(part), later(part)) for part in range(parts)):
            covers = lives = side_by_side(before, after, "_now")
            if covers["policy_id"].n_unique() < covers.height:
                lives = side_by_side(_lives(before), _lives(after), "_now")
            moves.append(_moves(covers))
            moves_of_lives.append(_moves(lives))
            covers = _with_causes(covers, listed, day)
            left = covers.join(lives.filter(_AFTER.is_null()), on="policy_id", how="semi")
            left = left.group_by("policy_id").agg(pl.min("cause"), pl.first("state"))
            gone.append(left.group_by("cause").len("lives"))
            lost.add(covers.filter(cause=VANISHED).select("policy_id", "product"))
            findings.add(_findings(lives, covers, left, impossible, day))
        found, vanished = _in_order(findings), pl.concat(lost)
    by_state, by_life = (_by_state(pl.concat(one), states) for one in (moves, moves_of_lives))
    causes = pl.concat(gone).group_by("cause").sum().sort("cause")
    causes = causes.cast({"cause": pl.String, "lives": pl.Int64})
    return Reconciliation(by_state, found, by_life, causes, vanished)


def _in_order(findings: Spool) -> pl.DataFrame:
    """Sorted a column at a time, since a wrong extract can give every policy a finding."""
    keys = ("finding", "policy_id", "before")
    order = pl.concat(findings.select(*keys)).select(pl.arg_sort_by(keys)).to_series()
    columns = (pl.concat(findings.select(name)).to_series() for name in (*keys, "after"))
    return pl.DataFrame([column.gather(order).cast(pl.String) for column in columns])


def _with_causes(covers: pl.DataFrame, exits: pl.DataFrame, day: date) -> pl.DataFrame:
    """Each cover with the cause that is `listed` for it, and the `cause` of any that has gone.

    An exit is of every cover of its policy, unless it names one of several and is no death.
    """
    held = covers.with_row_index("row").with_columns(covers=_BEFORE.count().over("policy_id"))
    named = held.filter(_BEFORE.is_not_null()).join(exits, on="policy_id", suffix="_listed")
    same = pl.col("product").str.to_lowercase() == pl.col("product_listed").str.to_lowercase()
    general = (pl.col("covers") == 1) | (pl.col("cause") == Cause.DEATH.value)
    listed = (
        named.filter(same.fill_null(True) | general).group_by("row").agg(listed=pl.min("cause"))
    )
    over = pl.when((_BEFORE == DEAD) | (pl.col("end") <= day)).then(pl.lit(ENDED))
    cause = pl.when(_AFTER.is_null()).then(pl.coalesce("listed", over, pl.lit(VANISHED)))
    return held.join(listed, on="row", how="left").with_columns(cause=cause.cast(_CAUSES))


def _lives(covers: pl.DataFrame) -> pl.DataFrame:
    """A row for each policy number."""
    return covers.unique("policy_id")


def _moves(pairs: pl.DataFrame) -> pl.DataFrame:
    return pairs.group_by(_BEFORE.cast(pl.String), _AFTER.cast(pl.String)).len()


def _compared(
    policies: pl.DataFrame | Iterable[pl.DataFrame], states: tuple[str, ...]
) -> Iterator[pl.DataFrame]:
    """The columns that are compared."""
    for chunk in [policies] if isinstance(policies, pl.DataFrame) else policies:
        spelt = {name: state_of(name, states) or name for name in chunk["state"].unique()}
        end, cover_end, claim, paid_up = (column(chunk, name) for name in _DATES)
        # A claim under way outlasts the end of cover.
        claiming = claim.is_not_null() & ~_BEFORE.replace(spelt).is_in(list(states[:1]))
        yield chunk.select(
            "policy_id",
            "birth_date",
            pl.lit(chunk.get_column("product", default="")).alias("product"),
            "sex",
            _BEFORE.replace(spelt),
            end=pl.min_horizontal(pl.lit(date.max), end, pl.when(~claiming).then(cover_end)),
            end_date=end,
            paid_up=paid_up.is_not_null(),
        )


def _impossible(basis: Basis | None) -> pl.Expr:
    risen = (_BEFORE == DEAD) & (_AFTER != DEAD)
    if basis is None:
        return risen
    names, transitions = basis.states.names, basis.transitions
    direct = (transitions.intensities > 0).any(axis=(0, 1, 2, 3))
    direct |= (transitions.probabilities > 0).any(axis=(0, 1, 2))
    reached = np.linalg.matrix_power(direct | np.eye(len(names), dtype=bool), len(names))
    barred = (
        (_BEFORE.eq(name)) & _AFTER.is_in([names[to] for to in np.flatnonzero(~row[:-1])])
        for name, row in zip(names, reached, strict=True)
    )
    return pl.any_horizontal(risen, *barred)


def _findings(
    lives: pl.DataFrame, covers: pl.DataFrame, left: pl.DataFrame, impossible: pl.Expr, day: date
) -> pl.DataFrame:
    gone = lives.join(left.filter(cause=VANISHED), on="policy_id", how="semi")
    staying = covers.filter(cause=VANISHED)
    staying = staying.join(lives.filter(_AFTER != DEAD), on="policy_id", how="semi")
    # A lapse that is listed may be the one that made the policy paid-up.
    reduced = (pl.col("listed") == Cause.LAPSE.value) & pl.col("paid_up_now") & ~pl.col("paid_up")
    running = (pl.col("end_date_now") > day).fill_null(True)
    held = covers.filter(pl.col("listed").is_not_null(), _AFTER != DEAD, running, ~reduced)
    rules = {
        Finding.VANISHED: ("state", gone),
        Finding.COVER_VANISHED: ("product", staying),
        Finding.BIRTH_DATE: (
            "birth_date",
            lives.filter(pl.col("birth_date") != pl.col("birth_date_now")),
        ),
        Finding.SEX: ("sex", lives.filter(pl.col("sex") != pl.col("sex_now"))),
        Finding.IMPOSSIBLE_MOVE: ("state", lives.filter(impossible)),
        Finding.STILL_HELD: ("state", held.unique("policy_id")),
    }
    return pl.concat(
        wrong.select(
            finding=pl.lit(finding.value, pl.Enum(Finding)),
            policy_id="policy_id",
            before=pl.col(name).cast(pl.String),
            after=pl.col(f"{name}_now").cast(pl.String),
        )
        for finding, (name, wrong) in rules.items()
    )


def _by_state(moves: pl.DataFrame, states: tuple[str, ...]) -> pl.DataFrame:
    present = {*moves["state"].drop_nulls(), *moves["state_now"].drop_nulls()}
    order = [name for name in states if name in present] + sorted(present - set(states))

    def row(name: str) -> pl.DataFrame:
        was, now = _BEFORE.eq(name), _AFTER.eq(name)
        counted = {
            "opening": was,
            "new": now & _BEFORE.is_null(),
            "moved_in": now & ~was,
            "moved_out": was & ~now,
            "exits": was & _AFTER.is_null(),
            "closing": now,
        }
        counts = {n: pl.col("len").filter(rows).sum().cast(pl.Int64) for n, rows in counted.items()}
        return moves.select(state=pl.lit(name), **counts)

    return pl.concat(map(row, sorted(order, key=lambda name: name == DEAD)))
