"""One policy's explanation as a workbook, whose formulas add up to its reserve.

Each formula is written with its value, for the programs that do not recalculate.
"""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
from xlsxwriter.utility import quote_sheetname, xl_col_to_name

from valuation.analysis.explain.covers import SeveralCovers, product_of
from valuation.analysis.explain.explanation import OUTGO, Explanation
from valuation.reports.workbook import new_workbook, put

CASH_FLOWS = "Cash flows"
NOTES = (
    "Blue figures come from the engine; black ones are formulas.",
    "The cash flows follow every due date. A valuation may take short cuts, within its accuracy.",
    "A row's amounts are expected values for the period that ends on its date.",
    "timing is the interest from each payment to the end of its period.",
    "A sum at risk is a move's benefit plus the change in reserve, averaged over the period.",
    "A lapse's benefit is its surrender value, and a new claim's includes its expense.",
    "Paid-up lives stay in their state, whose reserve is the mean over all the lives in it.",
)
_MONEY, _FACTOR = "#,##0.00", "0.000000"
_FACTORS = ("age", "years", "in_force", "spot_rate", "discount_factor", "probability", "of_which")


class _Writer:
    """Writes the engine's figures in blue, and formulas in black."""

    def __init__(self, book: Any) -> None:
        self.book = book
        #: What the names of the sheets start with: the cover's number, if there are several.
        self.prefix = ""
        self.bold = self.book.add_format({"bold": True})
        self._date = self.book.add_format({"num_format": "yyyy-mm-dd", "align": "left"})
        self._numbers = {
            (style, live): self.book.add_format(
                {"num_format": style, "font_color": "black" if live else "blue"}
            )
            for style in (_MONEY, _FACTOR, "General")
            for live in (True, False)
        }

    def sheet(self, name: str) -> Any:
        return self.book.add_worksheet(self.prefix + name)

    def reference(self, sheet: str) -> str:
        return str(quote_sheetname(self.prefix + sheet))

    def put(
        self, sheet: Any, cell: tuple[int, int], value: Any, style: str, formula: str | None = None
    ) -> None:
        if formula is not None:
            sheet.write_formula(*cell, formula, self._numbers[style, True], value)
        else:
            look = self._numbers[style, False] if isinstance(value, int | float) else None
            put(sheet, *cell, value, self._date if isinstance(value, datetime.date) else look)

    def table(self, name: str, frame: pl.DataFrame, formulas: Mapping[str, str]) -> None:
        """A sheet of `frame`. A formula names the other cells of its row as {column}."""
        sheet = self.sheet(name)
        sheet.freeze_panes(1, 1)
        for index, column in enumerate(frame.columns):
            put(sheet, 0, index, column, self.bold)
            sheet.set_column(index, index, max(len(column) + 2, 12))
        letters = {name: xl_col_to_name(index) for index, name in enumerate(frame.columns)}
        styles = [_FACTOR if name.startswith(_FACTORS) else _MONEY for name in frame.columns]
        for row, record in enumerate(frame.iter_rows(named=True), 1):
            cells = {name: f"{letter}{row + 1}" for name, letter in letters.items()}
            for index, (column, value) in enumerate(record.items()):
                formula = formulas[column].format_map(cells) if column in formulas else None
                self.put(sheet, (row, index), value, styles[index], formula)


def write_workbook(explanation: Explanation, path: Path) -> None:
    """Write the sheets Summary, Inputs, Cash flows, Reserves, Probabilities and Sums at risk.

    Several covers have those sheets each, by number, after a Summary that adds them up.
    """
    with new_workbook(path) as book:
        if isinstance(explanation, SeveralCovers):
            _covers(_Writer(book), explanation)
        else:
            _sheets(_Writer(book), explanation)


def _covers(writer: _Writer, policy: SeveralCovers) -> None:
    sheet, stored = writer.sheet("Summary"), policy.values["reserve"]
    sheet.set_column(0, 1, 34)
    lines = []
    for number, cover in enumerate(policy.covers, 1):
        writer.prefix = f"{number} "
        _sheets(writer, cover)
        reserve = float(cover.periods["present_value"].sum()) + cover.short_cuts + cover.method
        formula = f"={writer.reference('Summary')}!B2"
        lines.append((f"  Cover {number}: {product_of(cover)}", reserve, formula))
    total, last = sum(reserve for _, reserve, _ in lines), len(lines) + 2
    _lines(
        writer,
        sheet,
        [
            ("Policy", policy.inputs["policy"]["policy_id"], None),
            ("Reserve", total, f"=SUM(B3:B{last})"),
            *lines,
            ("Reserve, as stored", stored, None),
            ("Difference", total - stored, f"=B2-B{last + 1}"),
        ],
    )


def _lines(writer: _Writer, sheet: Any, lines: Sequence[tuple[str, Any, str | None]]) -> None:
    for row, (label, value, formula) in enumerate(lines):
        sheet.write_string(row, 0, label, writer.bold)
        writer.put(sheet, (row, 1), value, _MONEY, formula)


def _sheets(writer: _Writer, explanation: Explanation) -> None:
    spot = (pl.col("discount_factor") ** (-1 / pl.col("years")) - 1).fill_nan(0)
    periods = explanation.periods
    cash = periods.select(
        *("date", "age", "years", "in_force", "premiums", *OUTGO, "net_outgo", "timing"),
        spot.alias("spot_rate"),
        *("discount_factor", "present_value"),
    )
    _summary(writer, explanation, cash)
    interest = _inputs(writer, explanation).get("interest")
    formulas = {
        "net_outgo": f"=SUM({{{OUTGO[0]}}}:{{{OUTGO[-1]}}})-{{premiums}}",
        "discount_factor": "=(1+{spot_rate})^(-{years})",
        "present_value": "=({net_outgo}+{timing})*{discount_factor}",
    }
    if interest is not None:
        formulas["spot_rate"] = f"={writer.reference('Inputs')}!$B${interest}"
        cash = cash.with_columns(spot_rate=explanation.inputs["basis"]["interest"])
    writer.table(CASH_FLOWS, cash, formulas)
    split = periods.select("savings_premium", "risk_premium", expected_reserve="reserve")
    writer.table("Reserves", explanation.by_state("reserve").hstack(split), {})
    writer.table("Probabilities", explanation.probabilities(), {})
    moves = explanation.transitions
    change = (moves["sum_at_risk"] - moves["benefit"]).alias("change_in_reserve")
    formulas = {
        "sum_at_risk": "={benefit}+{change_in_reserve}",
        "risk_premium": "={probability}*{sum_at_risk}",
    }
    at = moves.get_column_index("sum_at_risk")
    writer.table("Sums at risk", moves.clone().insert_column(at, change), formulas)


def _summary(writer: _Writer, explanation: Explanation, cash: pl.DataFrame) -> None:
    def cells(name: str) -> str:
        letter = xl_col_to_name(cash.get_column_index(name))
        return f"{writer.reference(CASH_FLOWS)}!{letter}2:{letter}{len(cash) + 1}"

    total, stored = float(cash["present_value"].sum()), explanation.values
    reserve = total + explanation.short_cuts + explanation.method
    unused, method_row = explanation.accuracy - abs(explanation.short_cuts), len(stored) + 6
    lines = [
        ("Policy", explanation.inputs["policy"]["policy_id"], None),
        ("Reserve", reserve, f"=B3+B4+B{method_row}"),
        ("  Present value of the cash flows", total, f"=SUM({cells('present_value')})"),
        ("  Short cuts of the valuation", explanation.short_cuts, None),
        ("Reserve, as stored", stored["reserve"], None),
        ("Difference", reserve - stored["reserve"], "=B2-B5"),
        *((f"{name}, as stored", stored[name], None) for name in stored if name != "reserve"),
        ("Change of method, in the reserve", explanation.method, None),
        ("Promised accuracy", explanation.accuracy, None),
        ("  Left after the short cuts", unused, f"=B{method_row + 1}-ABS(B4)"),
    ]
    sheet = writer.sheet("Summary")
    sheet.set_column(0, 1, 34)
    _lines(writer, sheet, lines)
    for row, note in enumerate((*explanation.warnings, *NOTES), len(lines) + 1):
        sheet.write_string(row, 0, note)


def _inputs(writer: _Writer, explanation: Explanation) -> dict[str, int]:
    """Write the facts by section. Return the row of each fact of the basis."""
    sheet = writer.sheet("Inputs")
    sheet.set_column(0, 1, 36)
    rows: dict[str, dict[str, int]] = {}
    row = 0
    for section, facts in explanation.inputs.items():
        sheet.write_string(row, 0, section.capitalize(), writer.bold)
        rows[section] = {name: row + 2 + offset for offset, name in enumerate(facts)}
        for name, number in rows[section].items():
            sheet.write_string(number - 1, 0, name)
            writer.put(sheet, (number - 1, 1), facts[name], "General")
        row += len(facts) + 2
    return rows["basis"]
