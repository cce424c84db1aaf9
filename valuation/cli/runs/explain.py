"""`valuation explain`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption
from valuation.model.periods import Period

if TYPE_CHECKING:
    from valuation.analysis.explain.explanation import Explanation


def explain(
    policy: Annotated[str, typer.Argument(help="The policy's id.")],
    run: RunOption,
    by: Annotated[
        Period | None,
        typer.Option(help="The length of a period. Default: year; in a workbook, the shortest."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write a workbook (.xlsx) or a chart (.png, .svg)."),
    ] = None,
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """One policy's whole calculation: inputs, reserves by state, cash flows and sums at risk."""
    from valuation.analysis.accuracy import AccuracyError
    from valuation.cli.output import print_frame, print_record, tell, warn
    from valuation.close.explaining import explain_reserve
    from valuation.close.exporting import WORKBOOK, explanation_format, write_explanation
    from valuation.store.database import open_database

    if output is None or explanation_format(output) != WORKBOOK:
        by = by or Period.YEAR
    with open_database(db) as database:
        try:
            explanation = explain_reserve(database, run, policy, by)
        except AccuracyError as error:
            tell(f"Error: {error}")
            raise typer.Exit(1) from None
    for warning in explanation.warnings:
        warn(warning)
    summary = _summary(explanation, run)
    if output is not None:
        write_explanation(explanation, output)
        tell(f"Wrote {output}.")
        print_record(summary, form)
    elif form is Format.JSON:
        print_record(_whole(explanation, run), form)
    elif form is Format.CSV:
        print_frame(explanation.side_by_side(), form)
    else:
        _print_covers(explanation)


def _summary(explanation: "Explanation", run: int) -> dict[str, object]:
    named = {"policy_id": explanation.inputs["policy"]["policy_id"], "run_id": run}
    gaps = {name: getattr(explanation, name) for name in ("short_cuts", "accuracy", "method")}
    return named | explanation.values | gaps


def _whole(explanation: "Explanation", run: int) -> dict[str, object]:
    from valuation.analysis.explain.covers import SeveralCovers, product_of

    record = _summary(explanation, run) | {"inputs": explanation.inputs}
    for name in ("periods", "states", "transitions"):
        record[name] = getattr(explanation, name).to_dicts()
    if isinstance(explanation, SeveralCovers):
        covers = explanation.covers
        record["covers"] = [{"product": product_of(one)} | _whole(one, run) for one in covers]
    return record


def _print_covers(explanation: "Explanation") -> None:
    import polars as pl

    from valuation.analysis.explain.covers import SeveralCovers, cover_values, product_of
    from valuation.cli.output import print_frame

    if not isinstance(explanation, SeveralCovers):
        _print_tables(explanation)
        return
    for number, cover in enumerate(explanation.covers, 1):
        print(f"Cover {number} of {len(explanation.covers)}: {product_of(cover)}\n")
        _print_tables(cover)
        print()
    total = pl.DataFrame([{"product": "all covers", **explanation.values}])
    title = f"Policy {explanation.inputs['policy']['policy_id']}"
    print_frame(pl.concat([cover_values(explanation), total]), Format.TABLE, title)


def _print_tables(explanation: "Explanation") -> None:
    import polars as pl

    from valuation.cli.output import print_frame, print_record

    for section, facts in (explanation.inputs | {"result": explanation.values}).items():
        print(section.capitalize())
        print_record({f"  {name}": value for name, value in facts.items()}, Format.TABLE)
        print()
    periods = explanation.periods
    if len(periods) == 1:
        print("The policy is not in force, so it is worth 0.")
        return

    def show(title: str, frame: pl.DataFrame, digits: int = 2) -> None:
        figures = pl.exclude("date", "discount_factor")
        print_frame(frame.with_columns(figures.round(digits) + 0.0), Format.TABLE, title)

    paid = explanation.cash_flows
    discounting = ("net_outgo", "timing", "discount_factor", "present_value")
    show("Reserve of a life in each state", explanation.by_state("reserve"))
    show("Probability of each state", explanation.probabilities(), digits=6)
    show("Expected cash flows", periods[1:].select("date", "age", *paid, *discounting))
    print(f"The present values add up to {periods['present_value'].sum():,.2f}.")
    if round(explanation.short_cuts, 2):
        print(
            f"The valuation's short cuts add {explanation.short_cuts:,.2f} to that, "
            f"within its accuracy of {explanation.accuracy:,.2f}."
        )
    if round(explanation.method, 2):
        print(f"The method of the engine that made the run adds {explanation.method:,.2f}.")
    print()
    split = periods.select("date", "savings_premium", "risk_premium", expected_reserve="reserve")
    show("Savings and risk premiums", split)
    show("Sums at risk", explanation.sums_at_risk()[1:])
