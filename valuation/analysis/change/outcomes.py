"""What became of each cover between two snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products, column
from valuation.analysis.change.pairs import Pair, Position
from valuation.analysis.change.reasons import renewed, reported_late
from valuation.engine.dispatch import each_batch
from valuation.engine.inputs.portfolio import Portfolio
from valuation.errors import FAULTS_SHOWN, Fault, InputError
from valuation.intake.text.codes import name_of
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.model.exits import Cause
from valuation.model.states import DEAD

_COVER = ["policy_id", "product"]
_NO_EXITS = pl.DataFrame(
    schema=dict.fromkeys(("policy_id", "product", "cause"), pl.String)
    | {"date": pl.Date, "line": pl.UInt32}
)


@dataclass(frozen=True, eq=False)
class Doubts:
    """The exits of a part that do not fit its snapshots, each as its `policy_id` and `line`."""

    early: pl.DataFrame
    strangers: pl.DataFrame
    stayers: pl.DataFrame


def exits_of_period(
    exits: pl.DataFrame | None, opening: Position, closing: Position
) -> tuple[pl.DataFrame | None, list[str]]:
    """The exits up to the closing date, with products spelt as the runs spell them; and a warning.

    `exits` has `policy_id`, `cause` and optionally `date` and `product`.
    """
    if exits is None:
        return None, []
    numbered = exits.drop("line", strict=False).with_row_index("line")
    exits = pl.concat([_NO_EXITS, numbered], how="diagonal_relaxed")
    products = {*opening.products, *closing.products}
    spelt = {
        text: name_of(text, products) or text for text in exits["product"].drop_nulls().unique()
    }
    used = exits.filter((pl.col("date") <= closing.date).fill_null(True))
    used = used.select(_NO_EXITS.columns).with_columns(pl.col("product").replace(spelt))
    later = exits.height - used.height
    return used, [coded("exits-later", count=later, date=closing.date)] if later else []


def matched(pair: Pair) -> pl.DataFrame:
    """The opening policies, each with its `next_row` in the closing ones, if any.

    A cover is known by its policy and its product. One that goes where another comes has changed
    product, unless the exits name it, or the other was sold in the period as one of several.
    """
    opening, exits = pair.opening, _NO_EXITS if pair.exits is None else pair.exits
    before, after = (
        one.policies.select(*_COVER, "issue_date").with_row_index(name)
        for one, name in ((opening, "row"), (pair.closing, "next_row"))
    )
    same = before.select(*_COVER, "row").join(after.select(*_COVER, "next_row"), on=_COVER)
    alone = pl.col("policy_id").is_unique()
    gone = before.join(same, on="row", how="anti").join(exits, on=_COVER, how="anti").filter(alone)
    come = after.join(same, on="next_row", how="anti").filter(alone)
    changed = gone.drop("issue_date").join(come, on="policy_id")
    several = same["policy_id"].filter(same["policy_id"].is_in(changed["policy_id"].implode()))
    sold = pl.col("policy_id").is_in(several.implode()) & (pl.col("issue_date") > opening.date)
    found = pl.concat(one.select("row", "next_row") for one in (same, changed.filter(~sold)))
    rows = pl.repeat(None, before.height, dtype=pl.UInt32, eager=True)
    return opening.policies.with_columns(next_row=rows.scatter(found["row"], found["next_row"]))


def beside_closing(pair: Pair, policies: pl.DataFrame) -> pl.DataFrame:
    """The `matched` policies in the order of the closing ones, with a blank row for a newcomer."""
    rows = pair.closing.policies.with_row_index("next_row").select("next_row")
    return rows.join(policies, on="next_row", how="left", maintain_order="left")


def with_outcomes(pair: Pair) -> tuple[pl.DataFrame, Doubts]:
    """The `matched` policies with `next_state` and `made_paid_up`, or else the `cause` of exit.

    They also say whether they were `renewed`, or are in a claim reported `late`, and have any
    `exit_date`.
    """
    policies, closing = matched(pair), pair.closing.policies
    exits = _as_meant(_NO_EXITS if pair.exits is None else pair.exits, pair)
    later = closing.select(
        next_state="state",
        ended=column(closing, "end_date") <= pair.closing.date,
        made_paid_up=column(closing, "paid_up_date").is_not_null(),
    )
    state, cause = pl.col("next_state"), pl.col("cause")
    newly = pl.col("made_paid_up").fill_null(False) & column(policies, "paid_up_date").is_null()
    policies = policies.hstack(later[policies["next_row"]]).with_columns(made_paid_up=newly)

    after = closing[policies["next_row"]]
    policies = policies.with_columns(
        renewed=renewed(policies, after, pair), late=reported_late(policies, after, pair)
    )

    listed = _listed(policies.select(_COVER), exits)
    # A lapse that the file lists may be the one that made the policy paid-up.
    kept = pl.col("made_paid_up") & (cause == Cause.LAPSE.value) & (state != DEAD)
    policies = policies.hstack(listed).with_columns(pl.when(~kept.fill_null(False)).then(cause))
    stayers = policies.filter(cause.is_not_null(), state != DEAD, pl.col("ended").ne_missing(True))
    dead = closing.filter(state=DEAD)["policy_id"].implode()
    died = pl.when(pl.col("policy_id").is_in(dead)).then(pl.lit(Cause.DEATH.value))
    vanished = pl.when(state.is_null()).then(pl.lit(Cause.UNKNOWN.value))
    policies = policies.with_columns(pl.coalesce(cause, died, vanished)).with_columns(
        pl.when(cause.is_null()).then(state), pl.col("made_paid_up") & cause.is_null()
    )

    held = exits.join(policies.select("policy_id", "state", held="product"), on="policy_id")
    held = held.filter((pl.col("product") == pl.col("held")).fill_null(True))
    early = held.filter(pl.col("date") <= pair.opening.date, pl.col("state") != DEAD)
    found = early, exits.join(held, on="line", how="anti"), stayers
    doubts = Doubts(*(one.select("policy_id", "line").unique() for one in found))
    return policies.drop("ended", "line"), doubts


def warnings_of(doubts: Sequence[Doubts], vanished: int, start: date, has_exits: bool) -> list[str]:
    """What to say of the exits of all the parts. One that is still in force is refused."""
    stayers = pl.concat(one.stayers for one in doubts).sort("line")["policy_id"]
    if len(stayers):
        raise still_held(stayers)
    said: list[str] = []
    if early := sum(one.early.height for one in doubts):
        said.append(coded("exits-earlier", count=early, date=start))
    strangers = pl.concat(one.strangers for one in doubts).sort("line")["policy_id"]
    if len(strangers):
        said.append(coded("exits-unknown", count=len(strangers), policy=strangers[0], date=start))
    if vanished:
        said.append(coded("exits-unlisted" if has_exits else "exits-not-given", count=vanished))
    return said


def still_held(policies: pl.Series) -> InputError:
    """The refusal of exits whose policies are in force in the later snapshot."""
    problem = "the file of exits says that it has left, but the later snapshot holds it alive"
    remedy = "Remove it from one of them, or name the product of the one cover that has left"
    faults = (Fault(problem, remedy, policy_id=one) for one in policies.head(FAULTS_SHOWN))
    return InputError(faults, len(policies))


def standing(policies: pl.DataFrame, products: Products, basis: Basis, day: date) -> pl.DataFrame:
    """`in_force` and `in_claim` as a valuation would find them, at a small part of its cost."""
    in_force, in_claim = np.zeros((2, policies.height), dtype=bool)
    portfolio = Portfolio.in_force(policies, products, basis, day)
    for rows, claiming in each_batch(portfolio, lambda batch: (batch.rows, batch.in_claim)):
        in_force[rows], in_claim[rows] = True, claiming
    return pl.DataFrame({"in_force": in_force, "in_claim": in_claim})


def _as_meant(exits: pl.DataFrame, pair: Pair) -> pl.DataFrame:
    """A policy with one cover needs no product, so the file may hold codes of the user's own."""
    policies = pair.opening.policies.select("policy_id").join(exits, on="policy_id", how="semi")
    several = policies.filter(pl.col("policy_id").is_duplicated())["policy_id"].implode()
    known = pl.col("product").is_in([*pair.opening.products, *pair.closing.products])
    return exits.with_columns(pl.when(known | pl.col("policy_id").is_in(several)).then("product"))


def _listed(covers: pl.DataFrame, exits: pl.DataFrame) -> pl.DataFrame:
    """Each cover's `cause`, `line` and `exit_date`: its own or its policy's. A death is of all."""
    of_all = pl.col("product").is_null() | (pl.col("cause") == Cause.DEATH.value)
    general = exits.filter(of_all).unique("policy_id", keep="first", maintain_order=True)
    own = exits.unique(_COVER, keep="first", maintain_order=True)
    both = covers.join(own, on=_COVER, how="left", maintain_order="left").join(
        general, on="policy_id", how="left", maintain_order="left", suffix="_of_all"
    )
    found = both.select(pl.coalesce(name, f"{name}_of_all") for name in ("cause", "line", "date"))
    return found.rename({"date": "exit_date"})
