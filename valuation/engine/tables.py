"""A basis, a catalogue and a calendar, laid out for the kernels.

States are padded to a width that suits the processor. Where a lump sum is paid only once, each
living state appears twice: before the payment, and after it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from valuation.engine.book import Book
from valuation.engine.calendar import Calendar
from valuation.engine.catalogue import NEVER, Catalogue
from valuation.engine.discount_sheets import sheets_of
from valuation.errors import InputError
from valuation.model.arrays import FloatArray, IntArray
from valuation.model.basis import Basis, Time
from valuation.model.curve import DAYS_A_YEAR

WIDTHS = (4, 8, 16, 32)
# A step holds sloping rates at its middle, which errs by slope × length² / 8. Counting this times
# the slope's root as a force keeps that below 0.005%.
_STEEPNESS = 5.0
_SPARE_YEARS = 6
#: Each product's row in `Tables.products` holds these vectors, then two matrices.
PREMIUM, DEATH_BENEFIT, LUMP_SUM_ON_DEATH, MATURITY, USUAL_COPY, ANNUITY, PRODUCT_VECTORS = range(7)


class Tables(NamedTuple):
    """Times are days from the valuation date, and ages days from birth; forces are yearly.

    `rates` has a row for each (phase, sex, year, cell, band): the intensities between living
    states, then those of death. `slopes` is alike, by the day, or empty. `speeds` has the greatest
    force of exit in each (phase, sex, year, cell). In annual time a cell is a whole age, and
    `rates` holds one-year probabilities.
    """

    width: tuple[int, ...]
    rates: FloatArray
    slopes: FloatArray
    speeds: FloatArray
    cell_starts: FloatArray
    cell_years: IntArray  # the cell's whole age less the first calendar year
    first_age: int
    limiting_age: int
    whole_cells: bool  # whether every cell is a year of age with constant rates
    years: int
    band_starts: FloatArray
    phase_ends: FloatArray
    interest_ends: FloatArray
    interest: FloatArray
    interest_offsets: FloatArray  # the logarithm of each piece's discount factor, continued to 0
    sheets: FloatArray  # see `discount_sheets`
    greatest_interest: float
    greatest_turn: float  # of the force of interest, from one piece to the next
    lapses: FloatArray
    per_policy: float
    premium_share: float
    annuity_share: float
    inflation: float
    products: FloatArray
    firsts: FloatArray
    dues: FloatArray
    cycles: FloatArray
    year_moments: FloatArray
    leap_breaks: FloatArray
    this_month: int
    ideal: bool


def tables_of(basis: Basis, catalogue: Catalogue, calendar: Calendar, copies: int) -> Tables:
    """The tables with `copies` of each living state: 2 for lump sums paid once, and else 1."""
    transitions = basis.transitions
    width = _width(basis, copies)
    phases = [transitions, *(phase.transitions for phase in basis.phases)]
    annual = basis.time is Time.ANNUAL
    if annual:
        ages = transitions.whole_ages.astype(np.float64)
        moves = 1 - np.eye(len(basis.states))
        intensities = np.stack([phase.probabilities[:, :, None] for phase in phases]) * moves
    else:
        ages, intensities = transitions.ages[:-1], np.stack([phase.intensities for phase in phases])
    slopes, speeds = np.zeros((0, 0)), _greatest_exit(intensities)
    if not annual and any(phase.slopes is not None for phase in phases):
        flat = np.zeros_like(transitions.intensities)
        yearly = np.stack([flat if phase.slopes is None else phase.slopes for phase in phases])
        slopes = _rate_rows(yearly / DAYS_A_YEAR, copies, width)
        change = _greatest_exit(np.abs(yearly))
        speeds = np.maximum(
            speeds + change * np.diff(transitions.ages), _STEEPNESS * np.sqrt(change)
        )
    starts, interest = basis.curve.forces()
    expenses = basis.expenses
    return Tables(
        width=(0,) * width,
        rates=_rate_rows(intensities, copies, width),
        slopes=slopes,
        speeds=speeds.ravel(),
        cell_starts=np.append(ages * DAYS_A_YEAR, NEVER),
        cell_years=np.floor(ages).astype(np.int64) - (transitions.first_year or 0),
        first_age=int(ages[0]),
        limiting_age=basis.limiting_age,
        whole_cells=len(slopes) == 0 and np.array_equal(ages, transitions.whole_ages),
        years=intensities.shape[2],
        band_starts=transitions.durations * DAYS_A_YEAR,
        phase_ends=np.array([*(phase.start * DAYS_A_YEAR for phase in basis.phases), NEVER]),
        interest_ends=np.append(starts[1:] * DAYS_A_YEAR, NEVER),
        interest=interest,
        interest_offsets=np.cumsum(np.diff(interest, prepend=interest[0]) * starts),
        sheets=sheets_of(basis.curve, basis.limiting_age + _SPARE_YEARS),
        greatest_interest=float(np.abs(interest).max()),
        greatest_turn=float(np.abs(np.diff(interest)).max(initial=0)),
        lapses=-np.log1p(-np.array(basis.lapse.rates)),
        per_policy=float(expenses.per_policy),
        premium_share=float(expenses.premium_share),
        annuity_share=float(expenses.annuity_share),
        inflation=float(np.log1p(expenses.inflation)),
        products=_product_rows(catalogue, copies, width),
        firsts=calendar.firsts,
        dues=calendar.dues,
        cycles=calendar.cycles,
        year_moments=calendar.year_moments,
        leap_breaks=calendar.leap_breaks,
        this_month=calendar.this_month,
        ideal=calendar.ideal,
    )


def widened(book: Book, tables: Tables, copies: int) -> Book:
    """The book over the states of `tables`."""
    records, width = book.records, len(tables.width)
    if copies > 1:
        records = records.copy()
        records["state"] += records["lump_sum_paid"] * np.int8(book.claims.shape[1])
    annuities, claims = (
        _vectors(book.annuities, copies, width),
        _vectors(book.claims, copies, width),
    )
    return replace(book, records=records, annuities=annuities, claims=claims)


def _greatest_exit(rates: FloatArray) -> FloatArray:
    """Over the bands and states of (phase, sex, year, band, cell, from, to)."""
    greatest: FloatArray = np.nan_to_num(rates.sum(axis=-1).max(axis=(3, 5)))
    return greatest


def _width(basis: Basis, copies: int) -> int:
    needed = copies * len(basis.states.living)
    if needed > WIDTHS[-1]:
        raise InputError.of(
            f"basis '{basis.name}' has too many states for a lump sum that is paid only once",
            f"Use at most {WIDTHS[-1] // copies} living states",
        )
    return next(width for width in WIDTHS if width >= needed)


def _vectors(by_state: FloatArray, copies: int, width: int) -> FloatArray:
    living = by_state.shape[-1]
    if living == width:
        return np.ascontiguousarray(by_state)
    padded = np.zeros((*by_state.shape[:-1], width))
    padded[..., : copies * living] = np.tile(by_state, copies)
    return padded


def _flat_matrices(matrices: FloatArray, width: int) -> FloatArray:
    size = matrices.shape[-1]
    padded = np.zeros((len(matrices), width, width))
    padded[:, :size, :size] = matrices
    return padded.reshape(len(matrices), width * width)


def _rate_rows(intensities: FloatArray, copies: int, width: int) -> FloatArray:
    states = intensities.shape[-1]
    matrices = intensities.swapaxes(3, 4).reshape(-1, states, states)
    moves = np.tile(matrices[:, :-1, :-1], (copies, copies))
    return np.hstack([_flat_matrices(moves, width), _vectors(matrices[:, :-1, -1], copies, width)])


def _product_rows(catalogue: Catalogue, copies: int, width: int) -> FloatArray:
    """The vectors, the lump sums between living states, and 1 for each move that is possible."""
    lump_sums = catalogue.lump_sums[:, :, :-1]
    routes, usual = np.ones_like(lump_sums), np.ones_like(catalogue.claims)
    if copies > 1:
        paid = np.sign(lump_sums.sum(axis=1))
        usual = np.hstack([1 - paid, paid])
        pays, nothing = np.sign(lump_sums), np.zeros_like(lump_sums)
        lump_sums = np.block([[nothing, lump_sums], [nothing, nothing]])
        routes = np.block([[1 - pays, pays], [nothing, routes]])
    return np.hstack(
        [
            _vectors(catalogue.premiums, copies, width),
            _vectors(catalogue.death_benefits, copies, width),
            _vectors(catalogue.lump_sums[:, :, -1], 1, width),
            _vectors(catalogue.maturities, copies, width),
            _vectors(usual, 1, width),
            _vectors(catalogue.annuities, copies, width),
            _flat_matrices(lump_sums, width),
            _flat_matrices(routes, width),
        ]
    )
