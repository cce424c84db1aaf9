"""An explanation, as tables in a terminal."""

import polars as pl

from valuation.analysis.explain.covers import SeveralCovers, cover_values, product_of
from valuation.analysis.explain.explanation import Explanation
from valuation.cli.options import Format
from valuation.cli.output import print_frame, print_record
from valuation.reports.explanation_words import heading
from valuation.reports.language import Language, Unit


def print_explanation(explanation: Explanation, language: Language) -> None:
    """Print each cover in turn and, if there are several, their sum."""
    if not isinstance(explanation, SeveralCovers):
        _print_cover(explanation, language)
        _print_booking(explanation, language)
        return
    say, count = language.say, len(explanation.covers)
    for number, cover in enumerate(explanation.covers, 1):
        print(say("explain.cover_of", number=number, covers=count, product=product_of(cover)))
        print()
        _print_cover(cover, language)
        print()
    total = pl.DataFrame([{"product": say("explain.all_covers"), **explanation.values}])
    title = f"{say('explain.policy')} {explanation.inputs['policy']['policy_id']}"
    _print_table(pl.concat([cover_values(explanation), total]), title, language)
    _print_booking(explanation, language)


def _print_booking(explanation: Explanation, language: Language) -> None:
    if (booked := explanation.booked) is None:
        return
    names = {name: language.term("explain_item", name) for name in booked["item"]}
    total = pl.DataFrame([{"item": language.say("explain.booked"), **explanation.booked_amounts}])
    rows = pl.concat([booked.with_columns(pl.col("item").replace(names)), total], how="diagonal")
    rounded = rows.with_columns(pl.col(pl.Float64).round(2) + 0.0)
    _print_table(rounded, language.say("explain.booking"), language)


def _print_table(frame: pl.DataFrame, title: str, language: Language) -> None:
    print_frame(frame.rename(lambda name: heading(language, name)), Format.TABLE, title, language)


def _print_cover(explanation: Explanation, language: Language) -> None:
    result = {heading(language, name): value for name, value in explanation.values.items()}
    for section, facts in (explanation.inputs | {"result": result}).items():
        print(language.term("explain_section", section))
        print_record({f"  {name}": value for name, value in facts.items()}, Format.TABLE, language)
        print()

    def tell(key: str, **amounts: float) -> None:
        shown = {name: language.show(amount, Unit.DECIMAL) for name, amount in amounts.items()}
        print(language.say(f"explain.{key}", **shown))

    def show(key: str, frame: pl.DataFrame, digits: int = 2) -> None:
        rounded = frame.with_columns(pl.exclude("date", "discount_factor").round(digits) + 0.0)
        _print_table(rounded, language.say(f"explain.{key}"), language)

    periods = explanation.periods
    if len(periods) == 1:
        tell("not_in_force")
        return
    discounting = ("net_outgo", "timing", "discount_factor", "present_value")
    show("state_reserves", explanation.by_state("reserve"))
    show("probabilities", explanation.probabilities(), digits=6)
    show("cash_flows", periods[1:].select("date", "age", *explanation.cash_flows, *discounting))
    tell("adds_up", total=float(periods["present_value"].sum()))
    if round(explanation.short_cuts, 2):
        tell("tabulated_adds", amount=explanation.short_cuts, accuracy=explanation.accuracy)
    if round(explanation.method, 2):
        tell("method_adds", amount=explanation.method)
    print()
    split = periods.select("date", "savings_premium", "risk_premium", expected_reserve="reserve")
    show("premium_split", split)
    show("sums_at_risk", explanation.sums_at_risk()[1:])
