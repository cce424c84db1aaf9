"""Which policies commutation functions can value, and which of those share their columns."""

from collections.abc import Iterator
from dataclasses import fields
from functools import lru_cache
from inspect import unwrap
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from valuation.engine.commutation.columns import Columns, columns_of, is_dated
from valuation.engine.commutation.values import value
from valuation.engine.contract.legs import Leg, When
from valuation.engine.contract.payments import Contract
from valuation.engine.contract.records import Contracts, records_of
from valuation.engine.contract.schedules import LEVEL
from valuation.engine.contract.statuses import Move
from valuation.engine.inputs.batches import Batch, numbered
from valuation.engine.inputs.calendar import NEVER, Calendar
from valuation.engine.inputs.portfolio import Portfolio
from valuation.engine.inputs.rates import Rates
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis, Time

#: The columns made last, and all that they were made from. The next batch may well share them.
_latest: WeakKeyDictionary[Portfolio, tuple[object, Columns]] = WeakKeyDictionary()


def accepts(basis: Basis, calendar: Calendar) -> bool:
    """Real dates in continuous time, with rates that depend on neither claim duration nor date."""
    by_age_alone = len(basis.transitions.durations) == 1 and not basis.phases
    return by_age_alone and basis.time is Time.CONTINUOUS and not calendar.ideal


def commute(contract: Contract, rates: Rates, values: FloatArray) -> BoolArray:
    """Fill in the present values (leg, policy) of the policies that it accepts. Return which."""
    batch = contract.batch
    if not accepts(batch.basis, batch.calendar) or not (suited := _suited(contract, rates)).any():
        return np.zeros(len(batch), dtype=bool)
    shares = [_share(contract, move) for move in contract.graph.moves]
    changing = [share for share in shares if np.ndim(share)]
    for share in changing:
        suited &= ~np.isnan(share)
    if suited.any():
        contracts, places = records_of(contract), _places(contract)
        for rows in _alike(batch, changing, np.flatnonzero(suited)):
            own = np.array([share.take(rows[0], mode="clip") for share in shares])
            columns = _columns(batch, rates, contracts, rows[0], own, places)
            value(rates, contracts, columns, places, *_dues(batch.calendar), rows, values)
        suited &= np.isfinite(values.sum(axis=0))
    return suited


def _columns(
    batch: Batch, rates: Rates, contracts: Contracts, row: int, shares: FloatArray, places: IntArray
) -> Columns:
    """Those of the policy in a row, and of any older life with the same forces."""
    policy = contracts.policies[row]
    terms = shares, contracts.statuses, contracts.moves, contracts.legs, contracts.payments
    key = [
        one.tobytes() for one in (*terms, policy["sex"], policy["birth_year"], policy["interest"])
    ]
    known, columns = _latest.get(batch.portfolio, (None, None))
    if columns is None or known != key or columns.first > -policy["birth"]:
        columns = columns_of(rates, contracts, row, shares, places)
        _latest[batch.portfolio] = key, columns
    return columns


def _is_dated(leg: Leg) -> bool:
    return bool(unwrap(is_dated)(leg))


def _is_known(leg: Leg) -> bool:
    """Whether a leg has only the fields that this method reads. A new field is not among them."""
    read = ("counts_as", "amount", "when", "multiples", "level", "frequency", "in_advance", "until")
    others = (one for one in fields(leg) if one.name not in read)
    return leg.when in (When.IN_STATUS, When.ON_MOVE, When.AT_END) and all(
        (one.name == "inflation" and not _is_dated(leg))
        or np.all(getattr(leg, one.name) == one.default)
        for one in others
    )


def _suited(contract: Contract, rates: Rates) -> BoolArray:
    """Columns are worth making only for a whole product's flat rate and medical loading."""
    batch, product = contract.batch, contract.batch.product
    rate = product.technical_rate
    suited: BoolArray = np.isnan(batch.technical_rate) & batch.basis.curve.is_flat
    if rate is not None:
        suited = batch.technical_rate == rate
    suited &= batch.medical_loading == product.cover.medical_loading
    suited &= (batch.cover_end >= batch.stop) | (batch.cover_end <= 0)
    for leg in contract.legs:
        if not _is_known(leg):
            suited &= leg.amount == 0
    suited &= batch.birth <= -rates.cell_starts[0]
    return suited


def _share(contract: Contract, move: Move) -> FloatArray:
    """What multiplies a move's force, for all the policies or for each: NaN if it is to change."""
    batch, profiles = contract.batch, contract.profiles
    share = np.array(move.share * (1 + batch.product.cover.medical_loading * move.loaded))
    if move.level is not LEVEL:
        levels = profiles.whole(move.level)
        settled = ((levels == levels[:, -1:]) | (profiles.years < profiles.now)).all(axis=1)
        share = share * np.where(settled, levels[:, -1], np.nan).take(profiles.of)
    for days, opens in ((move.since, True), (move.until, False)):
        if days is not None and days.min() == NEVER:
            share = np.array(0.0) if opens else share
        elif days is not None:
            past, too_late = days <= 0, days >= batch.stop
            always, never = (past, too_late) if opens else (too_late, past)
            share = np.where(never, 0.0, np.where(always | (share == 0), share, np.nan))
    return share


def _alike(batch: Batch, shares: list[FloatArray], rows: IntArray) -> Iterator[IntArray]:
    """The rows that have the same forces, youngest first."""
    generations = [batch.birth_year] if batch.basis.transitions.first_year is not None else []
    numbers, _ = numbered(key.take(rows) for key in (batch.sex, *generations, *shares))
    # A batch is mostly in this order already, which a stable sort finds quickly.
    rows = rows.take(np.argsort(numbers * 2.0**16 - batch.birth.take(rows), stable=True))
    for first, beyond in pairwise([0, *np.bincount(numbers).cumsum()]):
        yield rows[first:beyond]


def _places(contract: Contract) -> IntArray:
    dated = np.array([_is_dated(leg) for leg in contract.legs])
    return np.where(dated, dated.cumsum(), len(contract.graph.statuses) + (~dated).cumsum()) - 1


@lru_cache(maxsize=8)
def _dues(calendar: Calendar) -> tuple[NDArray[np.int32], IntArray]:
    """Each due date (day of the month, month), and the months at which their cycle breaks.

    Those are the February of a year like 2100, which lacks its leap day; the next; and the last.
    """
    lengths = np.diff(calendar.firsts)
    days = calendar.day_in(np.arange(len(lengths)), np.arange(31.0)[:, None])
    short = np.flatnonzero(lengths[48:] < lengths[:-48]) + 48
    return days.astype(np.int32), np.sort([*short, *short + 1, len(lengths)])
