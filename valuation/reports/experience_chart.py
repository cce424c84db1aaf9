"""The chart of an experience study: actual against expected, with its confidence limits."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from valuation.analysis.change.counting import EXIT
from valuation.analysis.change.experience import MOVE, Experience
from valuation.analysis.change.study import BY_SEX_AND_AGE, in_order
from valuation.errors import InputError
from valuation.reports.chart_style import GREY, PALETTE, colour, house_style

PANELS_ACROSS = 3
MOST_POINTS = 60
#: A small cell's limits would flatten all the others, so an axis stops at this multiple of 100%,
#: or of the transition's own ratio if that is higher.
HIGHEST = 3
FAINT = 0.2


@house_style({"text.parse_math": False})
def experience_chart(found: Experience, title: str, confidence: float) -> Figure:
    """A panel for each transition. The first group runs along it, and the others are its series."""
    along, *others = reversed(found.groups) if found.groups == BY_SEX_AND_AGE else found.groups
    moves = found.totals.filter(pl.col("expected") > 0)
    # Where the causes are known, an exit is the end of a term, which no rate of the basis gives.
    if (moves["to_state"] == "dead").any():
        moves = moves.filter(pl.col("to_state") != EXIT)
    cells = found.cells.filter(pl.col("expected") > 0).join(moves, on=MOVE, how="semi")
    # A transition that the first group does not split, as incidence by duration, has no panel.
    if (told := cells.filter(cells[along].is_not_null())).height:
        moves = moves.join(told, on=MOVE, how="semi", maintain_order="left")
        cells = cells.join(moves, on=MOVE, how="semi")
    points, series = _labels(cells, [along]), _labels(cells, others)
    if moves.is_empty():
        raise InputError.of(
            "no move was expected, so there is no ratio to draw", "Ask for no chart"
        )
    if len(points) > MOST_POINTS or len(series) > len(PALETTE):
        problem = (
            f"a chart cannot show {len(points):,} groups along its axis in {len(series):,} series"
        )
        remedy = (
            f"Keep to {MOST_POINTS} values of the first group, and {len(PALETTE)} of the others"
        )
        raise InputError.of(problem, remedy)

    across = min(moves.height, PANELS_ACROSS if len(points) <= 15 and moves.height != 4 else 2)
    down = -(-moves.height // across)
    figure = Figure(figsize=(max(4.5 * across, 9), 3 * down + 1), layout="constrained")
    for place, total in enumerate(moves.iter_rows(named=True), 1):
        axes = figure.add_subplot(down, across, place)
        rows = cells.filter(**{name: total[name] for name in MOVE})
        top = HIGHEST * max(total["ratio"], 1)
        _panel(axes, rows, along, others, (points, series), top)
        axes.axhline(total["ratio"], color=GREY, linewidth=0.9, linestyle="--")
        heading = f"{total['from_state']} → {total['to_state']}: {total['ratio']:.0%}"
        axes.set_title(f"{heading} (Z = {total['credibility']:.2f})", fontsize=11)
    figure.suptitle(title, x=0.005, ha="left", fontsize=13)
    keys = [
        Line2D([], [], color=colour(n), marker="o", label=name) for n, name in enumerate(series)
    ]
    marks = [
        Line2D([], [], color=GREY, marker="o", label=f"ratio, with {confidence * 100:g}% limits"),
        Line2D([], [], color=GREY, marker="^", linestyle="", label="ratio above the axis"),
        Line2D([], [], color=GREY, marker="o", alpha=FAINT, label="too few to tell"),
        Line2D([], [], color=GREY, linestyle="--", label="all groups together"),
    ]
    handles = [*(keys if others else ()), *marks]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))
    return figure


def _panel(
    axes: Axes,
    rows: pl.DataFrame,
    along: str,
    others: list[str],
    labels: tuple[list[str], list[str]],
    top: float,
) -> None:
    points, series = labels
    places = np.array([points.index(text) for text in _texts(rows, [along])])
    owners = np.array(_texts(rows, others))
    ratio, lower, upper = (rows[name].to_numpy() for name in ("ratio", "lower", "upper"))
    top = min(top, 1.05 * max(upper.max(), 1))
    vague = (lower < 1) & (upper > top)
    for number, name in enumerate(series):
        at = places + 0.6 * ((number + 0.5) / len(series) - 0.5)
        shades = to_rgba_array(colour(number), np.where(vague, FAINT, 1.0))
        own = owners == name
        axes.vlines(at[own], lower[own], upper[own], colors=shades[own], linewidth=1.2)
        for chosen, marker in ((own & (ratio <= top), "o"), (own & (ratio > top), "^")):
            heights = np.minimum(ratio[chosen], top)
            drawn = axes.scatter(
                at[chosen], heights, 20, shades[chosen], marker=marker, clip_on=False
            )
            drawn.set_in_layout(False)
    axes.axhline(1, color=GREY, linewidth=0.9)
    slanted = sum(map(len, points)) > 36
    every = -(-len(points) // 20)
    axes.set_xticks(range(0, len(points), every), points[::every], fontsize=9)
    axes.tick_params(axis="x", labelrotation=45 * slanted, labelrotation_mode="xtick")
    axes.set(xlim=(-0.5, len(points) - 0.5), ylim=(0, top), xlabel=along)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="x", visible=False)


def _labels(cells: pl.DataFrame, groups: list[str]) -> list[str]:
    ordered = cells.sort(*in_order(cells, groups), nulls_last=True) if groups else cells
    return list(dict.fromkeys(_texts(ordered, groups)))


def _texts(cells: pl.DataFrame, groups: list[str]) -> list[str]:
    columns = [cells[name].cast(pl.String).fill_null("none") for name in groups]
    return [", ".join(one[row] for one in columns) for row in range(cells.height)]
