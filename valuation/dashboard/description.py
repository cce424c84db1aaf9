"""The dashboard's datasets and charts, as `data/dashboard.toml` describes them."""

import tomllib
from collections.abc import Sequence
from enum import StrEnum
from importlib.resources import files

from pydantic import Field

from valuation.model.value import Value

#: Every dataset has these, and the dashboard filters on each.
FILTERS = ("portfolio", "purpose", "valuation_date")
_DATES = ("valuation_date", "period_end")
_OWN = "{column}"


class Shape(StrEnum):
    """How a chart is drawn. `ROWS` are horizontal bars."""

    NUMBER = "number"
    TABLE = "table"
    BARS = "bars"
    ROWS = "rows"
    LINES = "lines"


class Dataset(Value):
    """Columns of a view. `run` names its run, if it lacks the `FILTERS`. `derived` are in SQL."""

    view: str
    run: str | None = None
    labels: tuple[str, ...]
    figures: tuple[str, ...]
    derived: dict[str, str] = Field(default_factory=dict)

    @property
    def sql(self) -> str:
        """A query for SQLite and PostgreSQL alike. Dates are text, as they are labels."""
        runs = "bi_runs" if self.run else self.view
        named = {name: f'{runs}."{name}"' for name in FILTERS}
        named |= {name: f'{self.view}."{name}"' for name in (*self.labels, *self.figures)}
        named |= {name: f"CAST({named[name]} AS TEXT)" for name in _DATES if name in named}
        columns = ",\n".join(f'  {sql} AS "{name}"' for name, sql in (named | self.derived).items())
        join = f"\nJOIN bi_runs ON bi_runs.run_id = {self.view}.{self.run}" if self.run else ""
        return f"SELECT\n{columns}\nFROM {self.view}{join}"


class Chart(Value):
    """The `sums` for each value of `by`, and of any `split`, rising by the SQL of any `order`."""

    title: str
    dataset: str
    shape: Shape = Shape.BARS
    by: str | None = None
    split: str | None = None
    sums: tuple[str, ...]
    where: str | None = None
    order: str | None = None
    every_date: bool = False
    format: str = ",.0f"
    width: int = 6
    height: int = 50


class Dashboard(Value):
    """All of it."""

    title: str
    datasets: dict[str, Dataset]
    charts: tuple[Chart, ...]


def dashboard(own_columns: Sequence[str] = ()) -> Dashboard:
    """The dashboard, with a chart for each of these columns of `bi_official_reserves`."""
    text = (files("valuation.dashboard") / "data" / "dashboard.toml").read_text("utf-8")
    described = Dashboard.model_validate(tomllib.loads(text))
    datasets, charts = dict(described.datasets), list[Chart]()
    for chart in described.charts:
        if chart.by != _OWN:
            charts.append(chart)
            continue
        dataset = datasets[chart.dataset]
        labels = tuple(dict.fromkeys([*dataset.labels, *own_columns]))
        datasets[chart.dataset] = dataset.model_copy(update={"labels": labels})
        charts += [
            chart.model_copy(update={"by": name, "title": chart.title.format(column=name)})
            for name in own_columns
        ]
    return described.model_copy(update={"datasets": datasets, "charts": tuple(charts)})
