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
    language: Annotated[
        str,
        typer.Option(
            "--language", "--lang", metavar="en|es", help="Of the tables, workbook or chart."
        ),
    ] = "en",
    db: DatabaseOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Show one policy's whole calculation: its inputs, cash flows, reserve and booked amount."""
    from valuation.analysis.accuracy import AccuracyError
    from valuation.api.analyses import explain_reserve, is_workbook, write_explanation
    from valuation.api.databases import open_database
    from valuation.cli.output import print_frame, print_record, tell, warn
    from valuation.cli.runs.explain_tables import print_explanation
    from valuation.reports.language import Language

    words = Language.named(language)
    if output is None or not is_workbook(output):
        by = by or Period.YEAR
    with open_database(db) as database:
        try:
            explanation = explain_reserve(database, run, policy, period=by)
        except AccuracyError as error:
            tell(f"Error: {error}")
            raise typer.Exit(1) from None
    for warning in explanation.warnings:
        warn(warning)
    summary = _summary(explanation, run)
    if output is not None:
        write_explanation(explanation, output, words)
        tell(f"Wrote {output}.")
        print_record(summary, form)
    elif form is Format.JSON:
        print_record(_whole(explanation, run), form)
    elif form is Format.CSV:
        print_frame(explanation.side_by_side(), form)
    else:
        print_explanation(explanation, words)


def _summary(explanation: "Explanation", run: int) -> dict[str, object]:
    named = {"policy_id": explanation.inputs["policy"]["policy_id"], "run_id": run}
    gaps = {name: getattr(explanation, name) for name in ("short_cuts", "accuracy", "method")}
    booked = {f"booked_{side}": amount for side, amount in explanation.booked_amounts.items()}
    return named | explanation.values | gaps | booked


def _whole(explanation: "Explanation", run: int) -> dict[str, object]:
    from valuation.analysis.explain.covers import SeveralCovers, product_of

    record = _summary(explanation, run) | {"inputs": explanation.inputs}
    for name in ("periods", "states", "transitions"):
        record[name] = getattr(explanation, name).to_dicts()
    if explanation.booked is not None:
        record["booked"] = explanation.booked.to_dicts()
    if isinstance(explanation, SeveralCovers):
        covers = explanation.covers
        record["covers"] = [{"product": product_of(one)} | _whole(one, run) for one in covers]
    return record
