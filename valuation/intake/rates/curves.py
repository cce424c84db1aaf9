"""Curves of spot rates: a table of `maturity, spot`, or EIOPA's monthly workbook."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import polars as pl
from pydantic import JsonValue

from valuation.errors import InputError, suggest
from valuation.intake.opening import is_workbook, open_grid
from valuation.intake.sources.grid import LINE, STORED, WIDTH, Grid, Row
from valuation.intake.sources.workbook import Workbook
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape, spellings
from valuation.intake.structure.header import find_header
from valuation.intake.tables import Table, read_grid
from valuation.intake.text.spelling import fold, plain, words
from valuation.model.kinds import Kind

# No currency's rates reach this, so a table that does is in per cent.
HIGHEST_SPOT = 0.25

_SPOTS = Shape(
    (
        Column(
            "maturity",
            Kind.NUMBER,
            spellings(
                "maturities, vencimiento, plazo, term, tenor, maturity years, plazo años, "
                "maturité, échéance, maturity months, term months, plazo meses, maturité mois"
            ),
            weak=spellings("year, years, año, años, t, months, meses, mois"),
            bounds=(0, 200),
        ),
        Column(
            "spot",
            Kind.RATE,
            spellings("spot rate, tipo spot, tipo cupón cero, zero rate, tipo al contado"),
            weak=spellings(
                "rate, tipo, tasa, tipo de interés, interés, interest, yield, rfr, taux"
            ),
        ),
    ),
    key=("maturity",),
)
_EIOPA_SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}
# EIOPA labels each curve but the euro's by its country, whose code begins that of its currency
# (ISO 4217). The United Kingdom is GB in some years and UK in others.
_CURRENCIES = spellings(
    "EUR, AUD, BGN, BRL, CAD, CHF, CLP, CNY, COP, CZK, DKK, GBP, HKD, HRK, HUF, INR, ISK, JPY, "
    "KRW, MXN, MYR, NOK, NZD, PLN, RON, RUB, SEK, SGD, THB, TRY, TWD, USD, ZAR"
)
_SAME_CURVE = {"UK": "GB", "EUR": "EU"}
# Recital 11 of Delegated Regulation (EU) 2026/269 gives the Swedish krona a speed of its own.
_KRONA_ALPHA = 0.4
_LABEL = re.compile(r"_(\d\d?)_(\d\d?)_(\d{4})_.*LLP_(\d+)_EXT_(\d+)_UFR_(\d+(?:\.\d+)?)")
_DATE = Column(
    "date",
    Kind.DATE,
    spellings("fecha, reference date, curve date, valuation date, as of, fecha de referencia"),
)
_A_YEAR = {
    "years?|yrs?|y|anos?|ans?|a": 1,
    "months?|mos?|mes|meses|mois|m": 12,
    "weeks?|wk|w|semanas?|semaines?": 365 / 7,
    "days?|d|dias?|jours?|j": 365,
}
_TENOR = re.compile("".join(rf"(?:([0-9]+(?:[.,][0-9]{{1,2}})?) ?(?:{u}) ?)?" for u in _A_YEAR))


def read_spot_rates(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`maturity` in years, rising, and `spot` per 1, annually compounded.

    Its facts are its `date`, where the file gives one, and EIOPA's `last_liquid`, `convergence`
    and `ufr`.
    """
    mapping = mapping or SourceMapping()
    workbook = Workbook(path)
    if is_workbook(path) and set(_EIOPA_SHEETS.values()) & set(workbook.sheet_names):
        table = _eiopa(workbook, mapping)
    elif mapping.currency is not None or mapping.volatility_adjustment is not None:
        raise InputError.of(
            "this is not EIOPA's workbook, so it has no currency or adjustment to choose",
            "Choose its rows with `filters`, or its column with `columns`. For a volatility "
            "adjustment, give `basic_curve` or `add_volatility_adjustment`",
            file=str(path),
        )
    else:
        table = _dated(_in_years(open_grid(path, _SPOTS, mapping), mapping), mapping)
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


def _in_years(grid: Grid, mapping: SourceMapping) -> Grid:
    """The grid with maturities such as 6M and 1Y, or those under a header in months, as years."""
    header = find_header(grid, _SPOTS, mapping)
    heading = next((found.heading for found in header.found if found.name == "maturity"), None)
    if heading is None:
        return grid
    unit = "m" * bool({"months", "meses", "mois"} & set(words(heading.text)))
    years = {}
    for batch in grid.batches():
        for cell in batch.filter(pl.col(LINE) > header.last_line)[heading.position].drop_nulls():
            text = plain(cell.removeprefix(STORED))
            if tenor := _TENOR.fullmatch(text) or _TENOR.fullmatch(text + unit):
                parts = zip(tenor.groups(), _A_YEAR.values(), strict=True)
                length = sum(float(n.replace(",", ".")) / each for n, each in parts if n)
                years[cell] = f"{STORED}{length!r}"
    if not years:
        return grid
    converted = pl.col(heading.position).replace(years)
    return replace(
        grid,
        batches=lambda: (batch.with_columns(converted) for batch in grid.batches()),
        decisions=(*grid.decisions, "Maturities are converted to years"),
    )


def _dated(grid: Grid, mapping: SourceMapping) -> Table:
    """The curve, with its date if a column gives all of its rows the same one."""
    table = read_grid(grid, _SPOTS, mapping)
    # The column is not needed, so whatever is wrong with it only leaves the curve undated.
    with suppress(InputError):
        dated = read_grid(grid, replace(_SPOTS, columns=(*_SPOTS.columns, _DATE)), mapping)
        if dated.frame["date"].n_unique() == 1 and dated.frame.height > 1:
            return _with_facts(dated, {"date": str(dated.frame["date"][0])})
    return table


def _with_facts(table: Table, facts: dict[str, JsonValue]) -> Table:
    return replace(table.changed(table.frame, f"The curve is of {facts['date']}"), facts=facts)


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
    place = _place_of(mapping.currency or "EUR", countries, codes, grid)
    first = next(place for place, label in enumerate(codes) if label) - 1
    curve = grid.head.select(LINE, WIDTH, **{"0": str(first), "1": str(place)})
    rates = curve.filter(pl.col("0").str.contains(r"^[0-9]+$"))
    table = read_grid(
        replace(
            grid, batches=lambda: iter([rates]), decisions=(f"EIOPA's {sheet}: {codes[place]}",)
        ),
        _SPOTS,
        SourceMapping(header_line=0, columns={"maturity": 1, "spot": 2}),
    )
    facts: dict[str, JsonValue] = {"volatility_adjustment": sheet == _EIOPA_SHEETS[True]}
    if codes[place].startswith("SE_"):
        facts["alpha_from_2027"] = _KRONA_ALPHA
    if not (label := _LABEL.search(codes[place])):
        return _with_facts(table, facts)
    day, month, year, liquid, extension = map(int, label.groups()[:5])
    facts |= {
        "date": f"{year}-{month:02}-{day:02}",
        "last_liquid": liquid,
        "convergence": liquid + extension,
        "ufr": float(f"{label[6]}e-2"),
    }
    return _with_facts(table, facts)


def _place_of(wanted: str, countries: Row, labels: Row, grid: Grid) -> int:
    """The column of a currency's or a country's curve. A refusal offers only those it has."""
    places: dict[str, int] = {}
    codes: dict[str, int] = {}
    for place, (country, label) in enumerate(zip(countries, labels, strict=True)):
        if label:
            code = label.partition("_")[0]
            places[country or code] = codes[code] = codes[_SAME_CURVE.get(code, code)] = place
    offered = {name: codes[name[:2]] for name in _CURRENCIES if name[:2] in codes} | places
    known = {fold(name): place for name, place in (codes | offered).items()}
    for name in (wanted, _SAME_CURVE.get(wanted.upper(), wanted)):
        if fold(name) in known:
            return known[fold(name)]
    problem = "the workbook has no such curve"
    raise InputError.of(problem, suggest(wanted, offered), file=grid.name, value=wanted)
