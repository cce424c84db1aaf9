"""The sheet that goes on from a cover's reserve to its booked amount, in formulas."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from valuation.analysis.explain.booking import RESERVE
from valuation.analysis.explain.explanation import Explanation
from valuation.model.provision import SIDES, Item
from valuation.reports.explanation_sheets import FACTOR, MONEY, Sheets
from valuation.reports.explanation_words import heading
from valuation.reports.formulas import ONE, ZERO, Formula
from valuation.reports.workbook import put

#: The row of the booked amount, counted from 1.
TOTAL_ROW = 7
_SHARES = ("claim_chance", "ceded_share", "commission")


def write_booking(sheets: Sheets, explanation: Explanation, items: pl.DataFrame) -> None:
    """The items and their sum, then the provision's own sum, and what the formulas start from."""
    sheet, language = sheets.add("booked"), sheets.language
    sheet.set_column(0, 0, 48)
    sheet.set_column(1, len(SIDES), 14)
    for column, name in enumerate(SIDES, 1):
        put(sheet, 0, column, heading(language, name), sheets.header)
    facts = explanation.inputs["provision"]
    given = _given(sheets, sheet, facts | (explanation.values if "ceded_share" in facts else {}))

    def line(row: int, label: str, figures: list[Formula | float], bold: bool = False) -> None:
        put(sheet, row - 1, 0, label, sheets.bold if bold else None)
        for column, figure in enumerate(figures, 1):
            if isinstance(figure, Formula):
                sheets.put(sheet, (row - 1, column), figure.value, MONEY, f"={figure.text}")
            else:
                sheets.put(sheet, (row - 1, column), figure, MONEY)

    gross = ceded = ZERO
    for row, (item, stored, theirs, _) in enumerate(items.rows(), 2):
        own: Formula | float = stored
        if item == RESERVE:
            own = Formula(f"{sheets.reference('summary')}B2", stored)
            if "ceded_share" in given:
                premiums = (ONE - given["commission"]) * given["pv_premiums"]
                theirs = given["ceded_share"] * (given["pv_benefits"] - premiums)
        elif (least := {Item.FLOOR: "floor", Item.OTHER_BASIS: "other_amount"}.get(item)) in given:
            own = (given[least] - gross).at_least(0)
        elif stored and item in (Item.PENDING_CLAIMS, Item.IBNR):
            own = given["claim_chance"] * (given["claim_value"] - gross)
        cells = [
            Formula(f"{letter}{row}", figure.value if isinstance(figure, Formula) else figure)
            for letter, figure in (("B", own), ("C", theirs))
        ]
        line(row, language.term("explain_item", item), [own, theirs, cells[0] - cells[1]])
        gross, ceded = gross + cells[0], ceded + cells[1]
    sums = [Formula(f"B{TOTAL_ROW}", gross.value), Formula(f"C{TOTAL_ROW}", ceded.value)]
    line(TOTAL_ROW, language.say("explain.booked"), [gross, ceded, sums[0] - sums[1]], bold=True)
    booked = [float(items[side].sum()) for side in SIDES[:2]]
    line(TOTAL_ROW + 1, language.say("explain.in_provision"), [*booked])
    gaps = [
        one - Formula(f"{letter}{TOTAL_ROW + 1}", value)
        for one, letter, value in zip(sums, "BC", booked, strict=True)
    ]
    line(TOTAL_ROW + 2, language.say("explain.difference"), [*gaps])
    notes = language.phrases("explain_booked_note")
    sheets.notes(sheet, TOTAL_ROW + len(given) + 4, notes, columns=4, characters=90)


def _given(sheets: Sheets, sheet: Any, facts: Mapping[str, Any]) -> dict[str, Formula]:
    """Write those of the figures that the cover has, and give their cells."""
    wanted = ("floor", "other_amount", "claim_value", *_SHARES, "pv_benefits", "pv_premiums")
    cells = {}
    for row, name in enumerate((name for name in wanted if name in facts), TOTAL_ROW + 3):
        put(sheet, row, 0, sheets.language.term("explain_given", name))
        sheets.put(sheet, (row, 1), facts[name], FACTOR if name in _SHARES else MONEY)
        cells[name] = Formula(f"B{row + 1}", facts[name])
    return cells
