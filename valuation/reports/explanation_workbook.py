"""One policy's explanation as a workbook, whose formulas add up to its reserve."""

from pathlib import Path

import polars as pl
from xlsxwriter.utility import xl_col_to_name

from valuation.analysis.explain.covers import SeveralCovers, product_of
from valuation.analysis.explain.explanation import OUTGO, Explanation
from valuation.reports.explanation_booking import TOTAL_ROW, write_booking
from valuation.reports.explanation_sheets import GENERAL, Line, Sheets
from valuation.reports.explanation_words import heading, with_exits_named
from valuation.reports.explanation_year import write_year
from valuation.reports.formulas import Formula
from valuation.reports.language import Language
from valuation.reports.workbook import new_workbook, put


def write_workbook(
    explanation: Explanation, path: Path, language: Language = Language.ENGLISH
) -> None:
    """Write a cover's sheets. Several have theirs by number, after a Summary that adds them up."""
    with new_workbook(path) as book:
        if isinstance(explanation, SeveralCovers):
            _covers(Sheets(book, language), explanation)
        else:
            _cover(Sheets(book, language), explanation)


def _covers(sheets: Sheets, policy: SeveralCovers) -> None:
    sheet, stored, say = sheets.add("summary"), policy.values["reserve"], sheets.language.say
    lines, booked = [], []
    for number, cover in enumerate(policy.covers, 1):
        sheets.prefix = f"{number} "
        _cover(sheets, cover)
        booked.append(sheets.reference("booked"))
        reserve = float(cover.periods["present_value"].sum()) + cover.short_cuts + cover.method
        label = say("explain.cover", number=number, product=product_of(cover))
        lines.append((label, reserve, f"={sheets.reference('summary')}B2"))
    total, last = sum(reserve for _, reserve, _ in lines), len(lines) + 2
    sheets.lines(
        sheet,
        [
            (say("explain.policy"), policy.inputs["policy"]["policy_id"], None),
            (say("explain.reserve"), total, f"=SUM(B3:B{last})"),
            *lines,
            (say("explain.stored"), stored, None),
            (say("explain.difference"), total - stored, f"=B2-B{last + 1}"),
            *_booked(sheets, policy, booked),
        ],
    )


def _cover(sheets: Sheets, explanation: Explanation) -> None:
    spot = (pl.col("discount_factor") ** (-1 / pl.col("years")) - 1).fill_nan(0)
    periods = explanation.periods
    cash = periods.select(
        *("date", "age", "years", "in_force", "premiums", *OUTGO, "net_outgo", "timing"),
        spot.alias("spot_rate"),
        *("discount_factor", "present_value"),
    )
    _summary(sheets, explanation, cash)
    if explanation.booked is not None:
        write_booking(sheets, explanation, explanation.booked)
    interest = _inputs(sheets, explanation)
    _by_year(sheets, explanation, cash)
    formulas = {
        "net_outgo": f"=SUM({{{OUTGO[0]}}}:{{{OUTGO[-1]}}})-{{premiums}}",
        "discount_factor": "=(1+{spot_rate})^(-{years})",
        "present_value": "=({net_outgo}+{timing})*{discount_factor}",
    }
    if interest is not None:
        formulas["spot_rate"] = f"={interest.text}"
        cash = cash.with_columns(spot_rate=interest.value)
    sheets.table("cash_flows", cash, formulas)
    split = periods.select("savings_premium", "risk_premium", expected_reserve="reserve")
    sheets.table("reserves", explanation.by_state("reserve").hstack(split))
    sheets.table("probabilities", explanation.probabilities())
    moves = with_exits_named(sheets.language, explanation.transitions)
    change = (moves["sum_at_risk"] - moves["benefit"]).alias("change_in_reserve")
    formulas = {
        "sum_at_risk": "={benefit}+{change_in_reserve}",
        "risk_premium": "={probability}*{sum_at_risk}",
    }
    at = moves.get_column_index("sum_at_risk")
    sheets.table("sums_at_risk", moves.insert_column(at, change), formulas)
    if explanation.first_year is not None:
        write_year(sheets, explanation, explanation.first_year, interest)


def _booked(sheets: Sheets, explanation: Explanation, references: list[str]) -> list[Line]:
    """The amounts of any provision, as the sums of those on the covers' sheets."""
    return [
        (
            sheets.language.say(f"explain.booked_{side}"),
            amount,
            "=" + "+".join(f"{sheet}{letter}{TOTAL_ROW}" for sheet in references),
        )
        for letter, (side, amount) in zip("BCD", explanation.booked_amounts.items(), strict=False)
    ]


def _sum_of(sheets: Sheets, cash: pl.DataFrame, name: str, first: int, last: int) -> str:
    """The formula for the total of some rows of the cash flows, counted from 0."""
    letter = xl_col_to_name(cash.get_column_index(name))
    return f"=SUM({sheets.reference('cash_flows')}{letter}{first + 2}:{letter}{last + 2})"


def _summary(sheets: Sheets, explanation: Explanation, cash: pl.DataFrame) -> None:
    language, say = sheets.language, sheets.language.say
    total, stored = float(cash["present_value"].sum()), explanation.values
    reserve = total + explanation.short_cuts + explanation.method
    unused, method_row = explanation.accuracy - abs(explanation.short_cuts), len(stored) + 6
    lines: list[Line] = [
        (say("explain.policy"), explanation.inputs["policy"]["policy_id"], None),
        (say("explain.reserve"), reserve, f"=B3+B4+B{method_row}"),
        (say("explain.flows"), total, _sum_of(sheets, cash, "present_value", 0, len(cash) - 1)),
        (say("explain.tabulated"), explanation.short_cuts, None),
        (say("explain.stored"), stored["reserve"], None),
        (say("explain.difference"), reserve - stored["reserve"], "=B2-B5"),
        *(
            (say("explain.as_stored", name=heading(language, name)), value, None)
            for name, value in stored.items()
            if name != "reserve"
        ),
        (say("explain.method"), explanation.method, None),
        (say("explain.accuracy"), explanation.accuracy, None),
        (say("explain.accuracy_left"), unused, f"=B{method_row + 1}-ABS(B4)"),
        *_booked(sheets, explanation, [sheets.reference("booked")]),
    ]
    notes = (*explanation.warnings, *language.phrases("explain_note"))
    sheets.lines(sheets.add("summary"), lines, notes)


def _inputs(sheets: Sheets, explanation: Explanation) -> Formula | None:
    """Write the facts by section, under the keys of their files. Give the cell of a flat rate."""
    sheet, row, interest = sheets.add("inputs"), 0, None
    sheet.set_column(0, 0, 36)
    sheet.set_column(1, 1, 70)
    for section, facts in explanation.inputs.items():
        put(sheet, row, 0, sheets.language.term("explain_section", section), sheets.bold)
        for name, value in facts.items():
            row += 1
            put(sheet, row, 0, name)
            if isinstance(value, str):
                sheets.long_text(sheet, (row, 1), value, characters=70)
            else:
                sheets.put(sheet, (row, 1), value, GENERAL)
            if (section, name) == ("basis", "interest"):
                interest = Formula(f"{sheets.reference('inputs')}$B${row + 1}", value)
        row += 2
    return interest


def _by_year(sheets: Sheets, explanation: Explanation, cash: pl.DataFrame) -> None:
    """The cash flows of each calendar year, which fit on a page however short the periods."""
    summed = (*explanation.cash_flows, "net_outgo", "present_value")
    years = (
        explanation.periods.with_row_index("row")
        .group_by(pl.col("date").dt.year().alias("year"), maintain_order=True)
        .agg(
            pl.col("date", "age", "in_force").last(),
            pl.col(summed).sum(),
            expected_reserve=pl.col("reserve").last(),
            first=pl.col("row").first(),
            last=pl.col("row").last(),
        )
    )
    spans = years["first", "last"].rows()
    formulas = {name: [_sum_of(sheets, cash, name, *span) for span in spans] for name in summed}
    sheets.table("by_year", years.drop("year", "first", "last"), formulas, in_full=True)
