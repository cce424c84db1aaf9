"""Draws each life's path in continuous time, by thinning (Lewis and Shedler, 1979)."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from valuation.analysis.books import Products
from valuation.engine.book import Book
from valuation.engine.calendar import Calendar, day_in, place
from valuation.engine.catalogue import Catalogue
from valuation.engine.portfolio import Portfolio
from valuation.model.arrays import BoolArray, FloatArray, IntArray
from valuation.model.basis import Basis
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.transitions import Transitions


@dataclass(frozen=True, eq=False)
class Paths:
    """Where each life has got to. Times are days from the start.

    `outcome` is a position among the basis's states, then a lapse, then any other exit. `time` is
    that of an exit, and `claim_start` is NaN where it is not known.
    """

    outcome: IntArray
    time: FloatArray
    claim_start: FloatArray
    lump_sum_paid: BoolArray


def draw_paths(
    policies: pl.DataFrame,
    products: Products,
    basis: Basis,
    start: date,
    end: date,
    random: np.random.Generator,
) -> Paths:
    """Follow policies that are in force at `start` until `end`, on a basis with no phases."""
    portfolio = Portfolio.in_force(policies, products, basis, start)
    book, catalogue, calendar = portfolio.book(), portfolio.catalogue, portfolio.calendar
    records, horizon, dead = book.records, (end - start).days, len(basis.states.living)
    paths = Paths(
        records["state"].astype(np.int64),
        np.zeros(policies.height),
        records["claim_start"].copy(),
        records["lump_sum_paid"].copy(),
    )
    ceilings = _ceilings(basis, book, horizon)
    rows = np.arange(policies.height)
    while len(rows):
        own, state = records[rows], paths.outcome[rows]
        ceiling = ceilings[rows, state]
        stop = np.minimum(own["end"], own["limit"])
        stop = np.where(book.claims[rows, state] > 0, stop, np.minimum(stop, own["cover_end"]))
        time = paths.time[rows] + random.exponential(DAYS_A_YEAR / ceiling)
        paths.time[rows] = np.minimum(time, stop)
        ends = (time >= stop) & (stop <= horizon)
        paths.outcome[rows[ends]] = np.where(stop == own["limit"], dead, dead + 2)[ends]

        tried = time < np.minimum(stop, horizon)
        rows = rows[tried]
        forces = _forces(basis, catalogue, calendar, book, paths, rows)
        drawn = random.uniform(0, ceiling[tried])
        event = (forces.cumsum(axis=1) <= drawn[:, None]).sum(axis=1)
        happens = event < forces.shape[1]
        _move(catalogue, book, paths, rows[happens], event[happens])
        rows = rows[paths.outcome[rows] < dead]
    return paths


def _cells(transitions: Transitions, ages: FloatArray) -> IntArray:
    return np.searchsorted(transitions.ages[1:-1], ages, side="right")


def _ceilings(basis: Basis, book: Book, horizon: int) -> FloatArray:
    """(policy, state): a yearly force that all its exits together stay below until the horizon."""
    transitions, records = basis.transitions, book.records
    highest = transitions.intensities
    if transitions.slopes is not None:
        rise = np.maximum(transitions.slopes, 0) * np.diff(transitions.ages)[:, None, None]
        highest = highest + rise
    by_age = np.maximum.accumulate(np.nan_to_num(highest).sum(axis=-1).max(axis=(1, 2)), axis=1)
    oldest = _cells(transitions, (horizon - records["birth"]) / DAYS_A_YEAR)
    loading = 1 + np.maximum(records["medical_loading"], 0)
    lapse = -np.log1p(-max(basis.lapse.rates))
    ceilings: FloatArray = by_age[records["sex"], oldest] * loading[:, None] + lapse + 1e-3
    return ceilings


def _forces(
    basis: Basis, catalogue: Catalogue, calendar: Calendar, book: Book, paths: Paths, rows: IntArray
) -> FloatArray:
    """(row, outcome): the yearly force towards each state, and then that of lapse."""
    transitions, own = basis.transitions, book.records[rows]
    state, time = paths.outcome[rows], paths.time[rows]
    age = (time - own["birth"]) / DAYS_A_YEAR
    cell, in_claim = _cells(transitions, age), book.claims[rows, state] > 0
    year = transitions.year_index(own["birth_year"] + transitions.ages[cell].astype(np.int64))
    duration = np.where(in_claim, (time - paths.claim_start[rows]) / DAYS_A_YEAR, np.inf)
    band = np.searchsorted(transitions.durations[1:], duration, side="right")
    entry = (own["sex"], year, band, cell, state)
    forces = transitions.intensities[entry]
    if transitions.slopes is not None:
        forces = forces + transitions.slopes[entry] * (age - transitions.ages[cell])[:, None]
    forces[:, :-1] *= 1 + book.claims[rows] * (own["medical_loading"] * ~in_claim)[:, None]

    month, _ = place(calendar.firsts, time)
    months = month - own["issue_month"] - (day_in(calendar.firsts, month, own["issue_day"]) > time)
    rates = np.array(basis.lapse.rates)[np.minimum(months // 12, len(basis.lapse.rates) - 1)]
    paying = (own["premium"] > 0) & (time < own["premium_end"])
    lapse = -np.log1p(-rates) * paying * catalogue.premiums[own["product"], state]
    return np.column_stack([forces, lapse])


def _move(catalogue: Catalogue, book: Book, paths: Paths, rows: IntArray, event: IntArray) -> None:
    dead = book.claims.shape[1]
    left = paths.outcome[rows]
    paths.outcome[rows] = event
    rows, left, entered = rows[event < dead], left[event < dead], event[event < dead]
    own, time = book.records[rows], paths.time[rows]
    begins = book.claims[rows, entered] > book.claims[rows, left]
    paths.claim_start[rows[begins]] = time[begins]
    paths.lump_sum_paid[rows] |= catalogue.lump_sums[own["product"], left, entered] > 0
    uncovered = (book.claims[rows, entered] == 0) & (time >= own["cover_end"])
    paths.outcome[rows[uncovered | (begins & (time < own["waiting_end"]))]] = dead + 2
