"""One policy's explanation as a chart of four panels, by age."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from valuation.analysis.explain.covers import SeveralCovers, product_of
from valuation.analysis.explain.explanation import Explanation
from valuation.reports.chart_style import GREY, house_style
from valuation.reports.explanation_words import heading
from valuation.reports.language import Language, Unit


@house_style()
def explanation_chart(explanation: Explanation, language: Language) -> Figure:
    """Reserves by state, occupancy, cash flows, and the savings and risk premiums, by cover."""
    covers = explanation.covers if isinstance(explanation, SeveralCovers) else ()
    figure = Figure(figsize=(12, 8 * (len(covers) or 1)), layout="constrained")
    name = f"{language.say('explain.policy')} {explanation.inputs['policy']['policy_id']}"
    if not covers:
        _panels(figure, name, explanation, language)
        return figure
    for part, cover in zip(figure.subfigures(len(covers), squeeze=False).flat, covers, strict=True):
        _panels(part, f"{name}, {product_of(cover)}", cover, language)
    return figure


def _panels(
    figure: Figure | SubFigure, name: str, explanation: Explanation, language: Language
) -> None:
    reserves, occupancy, cash, premiums = figure.subplots(2, 2, sharex=True).flat
    periods = explanation.periods
    # Names come from the user's files: a $ in one is not mathematics.
    reserve = language.show(explanation.values["reserve"], Unit.DECIMAL)
    title = language.say("explain.chart_title", name=name, reserve=reserve)
    figure.suptitle(title, parse_math=False)

    def by_state(column: str) -> pl.DataFrame:
        named = explanation.by_state(column).drop("date")
        return named.rename(
            lambda name: language.term("explain_exit", name.removeprefix(f"{column}_"))
        )

    _lines(reserves, "state_reserves", periods["age"], by_state("reserve"), language)
    _lines(occupancy, "probabilities", periods["age"], by_state("probability"), language)
    flows = {
        cash: ("period_flows", explanation.cash_flows),
        premiums: ("premium_split", ["savings_premium", "risk_premium"]),
    }
    for axes, (key, columns) in flows.items():
        amounts = periods.select(columns).rename(
            lambda name: heading(language, name).replace("_", " ")
        )
        _lines(axes, key, periods["age"], amounts, language, style="steps-pre")
        axes.set_xlabel(heading(language, "age"))


def _lines(
    axes: Axes,
    key: str,
    ages: pl.Series,
    series: pl.DataFrame,
    language: Language,
    style: str = "default",
) -> None:
    lines = [axes.plot(ages, column, drawstyle=style)[0] for column in series]
    axes.axhline(0, color=GREY, linewidth=0.7)
    axes.set_title(language.say(f"explain.{key}"))
    axes.yaxis.set_major_formatter(lambda value, _: language.marked(f"{value:z,.10g}"))
    if lines:
        for label in axes.legend(lines, series.columns).get_texts():
            label.set_parse_math(False)
