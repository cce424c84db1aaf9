"""Curves of spot rates: a table of `maturity, spot`, or EIOPA's monthly workbook."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from valuation.errors import InputError, suggest
from valuation.intake.opening import is_workbook
from valuation.intake.sources.grid import LINE, WIDTH
from valuation.intake.sources.workbook import Workbook
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape, spellings
from valuation.intake.tables import Table, read_grid, read_table
from valuation.intake.text.spelling import fold
from valuation.model.kinds import Kind

# No currency's rates reach this, so a table that does is in per cent.
HIGHEST_SPOT = 0.25

_SPOTS = Shape(
    (
        Column(
            "maturity",
            Kind.NUMBER,
            spellings("maturities, vencimiento, plazo, term, tenor, maturity years, plazo años"),
            weak=spellings("year, years, año, años, t"),
            bounds=(0, 200),
        ),
        Column(
            "spot",
            Kind.RATE,
            spellings("spot rate, tipo spot, tipo cupón cero, zero rate, tipo al contado"),
            weak=spellings("rate, tipo, tasa, tipo de interés, interés, interest, yield, rfr"),
        ),
    ),
    key=("maturity",),
)
_EIOPA_SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}
# EIOPA labels each curve but the euro's by its country.
_COUNTRIES = {
    "AUD": "AU", "CAD": "CA", "CHF": "CH", "CNY": "CN", "COP": "CO", "CZK": "CZ", "DKK": "DK",
    "GBP": "UK", "HKD": "HK", "HUF": "HU", "ISK": "IS", "JPY": "JP", "NOK": "NO", "PLN": "PL",
    "RON": "RO", "SEK": "SE", "TWD": "TW", "USD": "US",
}  # fmt: skip


def read_spot_rates(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`maturity` in years, rising, and `spot` per 1, annually compounded."""
    mapping = mapping or SourceMapping()
    workbook = Workbook(path)
    if is_workbook(path) and set(_EIOPA_SHEETS.values()) & set(workbook.sheet_names):
        table = _eiopa(workbook, mapping)
    elif mapping.currency is not None or mapping.volatility_adjustment is not None:
        raise InputError.of(
            "this is not EIOPA's workbook, so it has no currency or adjustment to choose",
            "Choose its rows with `filters`, or its column with `columns`",
            file=str(path),
        )
    else:
        table = read_table(path, _SPOTS, mapping)
    if mapping.unit is None and "spot" not in mapping.units:
        table.refuse(
            pl.col("spot").abs() > HIGHEST_SPOT,
            "spot",
            f"a rate beyond {HIGHEST_SPOT:.0%} suggests that the curve is in per cent",
            'Give unit = "percent", or unit = "per-one" if it is meant',
        )
    table.refuse(pl.col("spot").abs() >= 1, "spot", "this is 100% or more", "Check the unit")
    frame = table.frame.sort("maturity").select("maturity", "spot", LINE)
    later = frame.filter(pl.col("maturity") > 0)
    if later.is_empty():
        raise InputError.of("no maturity is after 0", "Add the curve's rates", file=table.source)
    return table.changed(later, *["Maturity 0 discounts nothing"] * (frame.height - later.height))


def _eiopa(workbook: Workbook, mapping: SourceMapping) -> Table:
    """One curve of the workbook: by default the euro's, with no volatility adjustment."""
    sheet = _EIOPA_SHEETS[bool(mapping.volatility_adjustment)]
    if mapping.sheet is not None:
        chosen = workbook.sheet_named(mapping.sheet)
        allowed = _EIOPA_SHEETS.values() if mapping.volatility_adjustment is None else [sheet]
        if chosen not in allowed:
            raise InputError.of(
                "this sheet does not hold the curve asked for; the shocked ones may be stale",
                "Leave `sheet` out, and set volatility_adjustment = true or false",
                file=str(workbook.path),
                value=chosen,
            )
        sheet = chosen
    grid = workbook.grid(workbook.sheet_named(sheet))
    cells = grid.head.drop(LINE, WIDTH)
    labels = cells.with_row_index().filter(pl.nth(-1).str.contains("_LLP_"))
    if labels.is_empty():
        raise InputError.of("no row labels the curves", "Use the file as published", file=grid.name)
    row = labels["index"][0]
    countries, codes = cells.row(row - 1), cells.row(row)
    wanted = mapping.currency or "EUR"
    code = _COUNTRIES.get(wanted.upper(), wanted)
    places = [
        place
        for place, (country, label) in enumerate(zip(countries, codes, strict=True))
        if label and fold(code) in (fold(country or ""), fold(label.partition("_")[0]))
    ]
    if not places:
        names = [country for country, label in zip(countries, codes, strict=True) if label]
        raise InputError.of(
            "the workbook has no such curve",
            suggest(wanted, ["EUR", *_COUNTRIES, *names]),
            file=grid.name,
            value=wanted,
        )
    first = next(place for place, label in enumerate(codes) if label) - 1
    curve = grid.head.select(LINE, WIDTH, **{"0": str(first), "1": str(places[0])})
    rates = curve.filter(pl.col("0").str.contains(r"^[0-9]+$"))
    return read_grid(
        replace(
            grid, batches=lambda: iter([rates]), decisions=(f"EIOPA's {sheet}: {codes[places[0]]}",)
        ),
        _SPOTS,
        SourceMapping(header_line=0, columns={"maturity": 1, "spot": 2}),
    )
