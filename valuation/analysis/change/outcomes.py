"""What became of each policy between two snapshots."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import polars as pl

from valuation.analysis.books import Books, Products, column
from valuation.engine.inputs.refusals import typed
from valuation.errors import FAULTS_SHOWN, Fault, InputError
from valuation.model.basis import Basis
from valuation.model.exits import Cause
from valuation.model.policies import REQUIRED, extra_columns
from valuation.model.states import DEAD

#: Few enough policies to hold a projection of each one.
CHUNK_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Position:
    """A portfolio on a date. The column `basis` of `policies` names one of `bases`."""

    date: datetime.date
    policies: pl.DataFrame
    products: Products
    bases: Mapping[str, Basis]

    @classmethod
    def of(cls, books: Books, products: Products, date: datetime.date) -> Self:
        """Gather books in memory, without the user's own columns."""
        frames, bases = [pl.DataFrame(schema=REQUIRED | {"basis": pl.String})], {}
        for basis, policies in books:
            bases[basis.name] = basis
            known = typed(policies.drop(extra_columns(policies.columns)), REQUIRED)
            frames.append(known.with_columns(basis=pl.lit(basis.name)))
        return cls(date, pl.concat(frames, how="diagonal", rechunk=True), products, bases)

    def books(self, policies: pl.DataFrame) -> Iterator[tuple[Basis, pl.DataFrame]]:
        """Any policies, in chunks that share one of this position's bases."""
        for (name,), book in policies.group_by("basis", maintain_order=True):
            for chunk in book.iter_slices(CHUNK_ROWS):
                yield self.bases[name], chunk


def with_outcomes(
    opening: Position, closing: Position, exits: pl.DataFrame | None
) -> tuple[pl.DataFrame, list[str]]:
    """The opening policies with `next_state`, or else the `cause` of their exit; and warnings.

    `exits` has `policy_id`, `cause` and optionally `date`.
    """
    listed, warnings = _exits_of_period(opening, closing, exits)
    ended = column(closing.policies, "end_date") <= closing.date
    later = closing.policies.select("policy_id", next_state="state", ended=ended)
    policies = opening.policies.join(later, on="policy_id", how="left", maintain_order="left").join(
        listed, on="policy_id", how="left", maintain_order="left"
    )
    state, cause = pl.col("next_state"), pl.col("cause")
    _refuse_stayers(
        policies.filter(cause.is_not_null(), state != DEAD, pl.col("ended").ne_missing(True))
    )
    died = pl.when(state == DEAD).then(pl.lit(Cause.DEATH.value))
    vanished = pl.when(state.is_null()).then(pl.lit(Cause.UNKNOWN.value))
    policies = policies.with_columns(pl.coalesce(cause, died, vanished))
    return policies.with_columns(pl.when(cause.is_null()).then(state)).drop("ended"), warnings


def unknown_exits_warning(count: int, has_exits: bool) -> list[str]:
    """What to say of policies that have left with no cause given."""
    if not count:
        return []
    if has_exits:
        return [f"{count:,} of the policies that have left are not in the file of exits"]
    return [
        f"{count:,} of the policies left with no known cause, so deaths and lapses are shown "
        "together as exits: give a file of exits to tell them apart"
    ]


def _exits_of_period(
    opening: Position, closing: Position, exits: pl.DataFrame | None
) -> tuple[pl.DataFrame, list[str]]:
    if exits is None:
        return pl.DataFrame(schema={"policy_id": pl.String, "cause": pl.String}), []
    warnings = []
    if "date" in exits:
        later = (pl.col("date") > closing.date).fill_null(False)
        if count := exits.filter(later).height:
            warnings.append(f"{count:,} of the exits are dated after {closing.date}, and not used")
        exits = exits.filter(~later)
        earlier = exits.filter(pl.col("date") <= opening.date)
        living = opening.policies.filter(pl.col("state") != DEAD)
        if count := earlier.join(living, on="policy_id", how="semi").height:
            warnings.append(
                f"{count:,} of the exits are dated on or before {opening.date}, but that snapshot "
                "holds them alive: they count as exits of this period"
            )
    strangers = exits.join(opening.policies, on="policy_id", how="anti", maintain_order="left")
    if strangers.height:
        warnings.append(
            f"{strangers.height:,} of the exits, such as {strangers['policy_id'][0]}, are of "
            f"policies that the snapshot of {opening.date} does not hold, and are not used"
        )
    return exits.select("policy_id", pl.col("cause").cast(pl.String)), warnings


def _refuse_stayers(stayers: pl.DataFrame) -> None:
    problem = "the file of exits says that it has left, but the later snapshot holds it alive"
    if stayers.height:
        faults = (
            Fault(problem, "Remove it from one of them", policy_id=policy)
            for policy in stayers["policy_id"].head(FAULTS_SHOWN)
        )
        raise InputError(faults, stayers.height)
