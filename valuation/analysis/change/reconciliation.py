"""One snapshot against the one before: the movement by state, and the changes to look into."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from enum import StrEnum

import numpy as np
import polars as pl

from valuation.analysis.parts import by_policy
from valuation.intake.text.codes import state_of
from valuation.model.basis import Basis
from valuation.model.covers import side_by_side
from valuation.model.states import DEAD

COLUMNS = ("policy_id", "product", "sex", "birth_date", "state", "end_date", "cover_end_date")

_BEFORE, _AFTER = pl.col("state"), pl.col("state_now")


class Finding(StrEnum):
    """A change that needs an explanation."""

    VANISHED = "vanished"
    COVER_VANISHED = "cover vanished"
    BIRTH_DATE = "birth date changed"
    SEX = "sex changed"
    IMPOSSIBLE_MOVE = "impossible move"


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """`by_state` has `state, opening, new, moved_in, moved_out, exits, closing`.

    On each row, opening + new + moved in − moved out − exits = closing; the moves cancel in the
    total. It counts rows, and `lives` is the same table with each policy number counted once.
    `findings` has `finding, policy_id, before, after`.
    """

    by_state: pl.DataFrame
    findings: pl.DataFrame
    lives: pl.DataFrame


def reconcile(
    opening: pl.DataFrame | Iterable[pl.DataFrame],
    closing: pl.DataFrame | Iterable[pl.DataFrame],
    basis: Basis | None = None,
    closing_date: date | None = None,
    parts: int = 1,
) -> Reconciliation:
    """Match two sets of policies, each a frame or its chunks, in some `parts` by identifier.

    A policy has vanished if it is gone, was not dead, and had not ended by `closing_date`; so has
    one cover of a policy that stays. A move is impossible if no chain of the basis's transitions
    makes it; with no basis, if it is from death.
    """
    states = basis.states.names if basis else ()
    impossible = _impossible(basis)
    moves, moves_of_lives, findings = [], [], []
    with (
        by_policy(_compared(opening, states), parts) as earlier,
        by_policy(_compared(closing, states), parts) as later,
    ):
        for before, after in ((earlier(part), later(part)) for part in range(parts)):
            covers = lives = side_by_side(before, after, "_now")
            if covers["policy_id"].n_unique() < covers.height:
                lives = side_by_side(_lives(before), _lives(after), "_now")
            moves.append(_moves(covers))
            moves_of_lives.append(_moves(lives))
            findings.append(_findings(lives, covers, impossible, closing_date))
    found = pl.concat(findings).sort("finding", "policy_id", "before").cast({"finding": pl.String})
    by_state, by_life = (_by_state(pl.concat(one), states) for one in (moves, moves_of_lives))
    return Reconciliation(by_state, found, by_life)


def _lives(covers: pl.DataFrame) -> pl.DataFrame:
    """A row for each policy number, which ends with the last of its covers."""
    return covers.with_columns(pl.max("end").over("policy_id")).unique("policy_id")


def _moves(pairs: pl.DataFrame) -> pl.DataFrame:
    return pairs.group_by(_BEFORE.cast(pl.String), _AFTER.cast(pl.String)).len()


def _compared(
    policies: pl.DataFrame | Iterable[pl.DataFrame], states: tuple[str, ...]
) -> Iterator[pl.DataFrame]:
    """The columns that are compared."""
    for chunk in [policies] if isinstance(policies, pl.DataFrame) else policies:
        spelt = {name: state_of(name, states) or name for name in chunk["state"].unique()}
        ends = [name for name in ("end_date", "cover_end_date") if name in chunk.columns]
        yield chunk.select(
            "policy_id",
            "birth_date",
            pl.lit(chunk.get_column("product", default="")).alias("product"),
            "sex",
            _BEFORE.replace(spelt),
            end=pl.min_horizontal(pl.lit(date.max), *ends),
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
    lives: pl.DataFrame, covers: pl.DataFrame, impossible: pl.Expr, closing_date: date | None
) -> pl.DataFrame:
    gone = _AFTER.is_null() & (_BEFORE != DEAD) & (pl.col("end") > (closing_date or date.min))
    staying = covers.filter(gone).join(lives.filter(_AFTER != DEAD), on="policy_id", how="semi")
    rules = {
        Finding.VANISHED: ("state", lives.filter(gone)),
        Finding.COVER_VANISHED: ("product", staying),
        Finding.BIRTH_DATE: (
            "birth_date",
            lives.filter(pl.col("birth_date") != pl.col("birth_date_now")),
        ),
        Finding.SEX: ("sex", lives.filter(pl.col("sex") != pl.col("sex_now"))),
        Finding.IMPOSSIBLE_MOVE: ("state", lives.filter(impossible)),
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
