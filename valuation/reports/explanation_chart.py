"""One policy's explanation as a chart of four panels, by age."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from valuation.analysis.explain.covers import SeveralCovers, product_of
from valuation.analysis.explain.explanation import Explanation
from valuation.reports.chart_style import GREY, house_style


@house_style()
def explanation_chart(explanation: Explanation) -> Figure:
    """Reserves by state, occupancy, cash flows, and the savings and risk premiums, by cover."""
    covers = explanation.covers if isinstance(explanation, SeveralCovers) else ()
    figure = Figure(figsize=(12, 8 * (len(covers) or 1)), layout="constrained")
    name = f"Policy {explanation.inputs['policy']['policy_id']}"
    if not covers:
        _panels(figure, name, explanation)
        return figure
    for part, cover in zip(figure.subfigures(len(covers), squeeze=False).flat, covers, strict=True):
        _panels(part, f"{name}, {product_of(cover)}", cover)
    return figure


def _panels(figure: Figure | SubFigure, name: str, explanation: Explanation) -> None:
    reserves, occupancy, cash, premiums = figure.subplots(2, 2, sharex=True).flat
    periods = explanation.periods
    # Names come from the user's files: a $ in one is not mathematics.
    title = f"{name}: reserve {explanation.values['reserve']:,.2f}"
    figure.suptitle(title, parse_math=False)

    def by_state(column: str) -> pl.DataFrame:
        named = explanation.by_state(column).drop("date")
        return named.rename(lambda name: name.removeprefix(f"{column}_"))

    _lines(reserves, "Reserve of a life in each state", periods["age"], by_state("reserve"))
    _lines(occupancy, "Probability of each state", periods["age"], by_state("probability"))
    flows = {
        cash: ("Expected cash flows of each period", explanation.cash_flows),
        premiums: ("Savings and risk premiums", ["savings_premium", "risk_premium"]),
    }
    for axes, (heading, columns) in flows.items():
        amounts = periods.select(columns).rename(lambda name: name.replace("_", " "))
        _lines(axes, heading, periods["age"], amounts, style="steps-pre")
        axes.set_xlabel("age")


def _lines(
    axes: Axes, title: str, ages: pl.Series, series: pl.DataFrame, style: str = "default"
) -> None:
    lines = [axes.plot(ages, column, drawstyle=style)[0] for column in series]
    axes.axhline(0, color=GREY, linewidth=0.7)
    axes.set_title(title)
    axes.yaxis.set_major_formatter("{x:,.10g}")
    if lines:
        for label in axes.legend(lines, series.columns).get_texts():
            label.set_parse_math(False)
