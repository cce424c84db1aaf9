"""A dashboard as the ZIP file that Superset imports. Its YAML is written as JSON, which is YAML."""

import json
from pathlib import Path
from typing import Any
from uuid import UUID, uuid5
from zipfile import ZIP_DEFLATED, ZipFile

from sqlalchemy import URL

from valuation.dashboard.description import FILTERS, Chart, Dashboard, Dataset, Shape
from valuation.reports.files import whole_file

SLUG = "valuation"

Keys = dict[str, Any]

# Superset knows an object again by its identifier, so a second import makes no second copy.
_NAMESPACE = UUID("5d0c7a51-6f0e-4c57-9b0b-7a1f3f4e2c11")
# In place of a password, this makes Superset ask for it.
_MASK = "XXXXXXXXXX"
_COLUMNS = 12
_MOST_ROWS = 10_000
_NUMBER_HEIGHT = 18
_KINDS = {
    Shape.NUMBER: "big_number_total",
    Shape.TABLE: "table",
    Shape.BARS: "echarts_timeseries_bar",
    Shape.ROWS: "echarts_timeseries_bar",
    Shape.LINES: "echarts_timeseries_line",
}


def superset_url(url: URL) -> str:
    """A database's URL for Superset's own drivers. SQLite is opened read-only."""
    if url.get_backend_name() == "sqlite":
        # Our SQLAlchemy would escape the colon of "file:", which Superset's does not undo.
        return f"sqlite:///{Path(str(url.database)).as_uri()}?mode=ro&uri=true"
    return url.set(drivername="postgresql+psycopg2").render_as_string(hide_password=False)


def write_bundle(dashboard: Dashboard, url: URL, path: Path) -> None:
    """Write the bundle for a database. It holds no password, and no figure."""
    with whole_file(path) as draft, ZipFile(draft, "w", ZIP_DEFLATED) as bundle:
        for name, keys in contents(dashboard, url).items():
            text = json.dumps(keys | {"version": "1.0.0"}, indent=2, ensure_ascii=False)
            bundle.writestr(f"{SLUG}/{name}.yaml", text)


def contents(dashboard: Dashboard, url: URL) -> dict[str, Keys]:
    """The keys of each file."""
    masked = url.set(password=_MASK if url.password else None)
    database = {
        "database_name": SLUG,
        "uuid": _id("database"),
        "sqlalchemy_uri": superset_url(masked),
        "expose_in_sqllab": True,
        "allow_dml": False,
        "allow_csv_upload": False,
        "extra": {},
    }
    return {
        "metadata": {"type": "Dashboard"},
        f"databases/{SLUG}": database,
        **{
            f"datasets/{SLUG}/{name}": _dataset(name, one)
            for name, one in dashboard.datasets.items()
        },
        **{f"charts/{n}": _chart(chart) for n, chart in enumerate(dashboard.charts, start=1)},
        f"dashboards/{SLUG}": {
            "dashboard_title": dashboard.title,
            "slug": SLUG,
            "uuid": _id("dashboard"),
            "published": True,
            "position": _position(dashboard),
            "metadata": {
                "native_filter_configuration": [_filter(name, dashboard) for name in FILTERS],
                "filter_bar_orientation": "HORIZONTAL",
                # A click on one chart would otherwise change the totals of some others, not all.
                "cross_filters_enabled": False,
                "color_scheme": "supersetColors",
            },
        },
    }


def _id(*names: str) -> str:
    return str(uuid5(_NAMESPACE, "/".join(names)))


def _dataset(name: str, dataset: Dataset) -> Keys:
    types = dict.fromkeys((*FILTERS, *dataset.labels, *dataset.derived), "TEXT")
    types |= dict.fromkeys(dataset.figures, "DOUBLE PRECISION")
    return {
        "table_name": f"official {name.replace('_', ' ')}",
        "description": f"From {dataset.view}. Filter by {', '.join(FILTERS)} before you sum.",
        "uuid": _id("dataset", name),
        "database_uuid": _id("database"),
        "sql": dataset.sql,
        "columns": [
            {"column_name": column, "type": kind, "groupby": True, "filterable": True}
            for column, kind in types.items()
        ],
        "metrics": [],
    }


def _metric(label: str, sql: str) -> Keys:
    return {"expressionType": "SQL", "sqlExpression": sql, "label": label, "hasCustomLabel": True}


def _chart(chart: Chart) -> Keys:
    kind = _KINDS[chart.shape]
    conditions = [{"clause": "WHERE", "expressionType": "SQL", "sqlExpression": chart.where}]
    common = {"viz_type": kind, "adhoc_filters": conditions * bool(chart.where)}
    return {
        "slice_name": chart.title,
        "uuid": _id("chart", chart.title),
        "dataset_uuid": _id("dataset", chart.dataset),
        "viz_type": kind,
        "params": common | _drawing(chart) | {"row_limit": _MOST_ROWS},
    }


def _drawing(chart: Chart) -> Keys:
    # A label must differ from the column's name, which Superset would order by in its place.
    metrics = [_metric(name.capitalize(), f"SUM({name})") for name in chart.sums]
    order = chart.order and _metric("Order", chart.order)
    if chart.shape is Shape.NUMBER:
        return {"metric": metrics[0], "y_axis_format": chart.format, "header_font_size": 0.5}
    if chart.shape is Shape.TABLE:
        return {
            "query_mode": "aggregate",
            "groupby": [chart.by],
            "metrics": metrics,
            "timeseries_limit_metric": order,
            "order_desc": False,
            "show_totals": True,
            "show_cell_bars": False,
            "column_config": {one["label"]: {"d3NumberFormat": chart.format} for one in metrics},
        }
    is_rows = chart.shape is Shape.ROWS
    return {
        "x_axis": chart.by,
        "xAxisForceCategorical": True,
        "groupby": [chart.split] * bool(chart.split),
        "metrics": metrics,
        "timeseries_limit_metric": order,
        "x_axis_sort": "Order" if order else "name" if chart.split or metrics[1:] else chart.by,
        # Horizontal bars are drawn from the bottom up.
        "x_axis_sort_asc": not is_rows,
        "orientation": "horizontal" if is_rows else "vertical",
        "stack": "Stack" if chart.split else None,
        "truncate_metric": True,
        "show_legend": bool(chart.split or metrics[1:]),
        "legendType": "plain",
        "rich_tooltip": True,
        "y_axis_format": chart.format,
    }


def _position(dashboard: Dashboard) -> Keys:
    """The grid. A row ends when it is full, or when the next chart has another height."""
    rows: list[list[tuple[int, Chart]]] = []
    for number, chart in enumerate(dashboard.charts, start=1):
        row = [one for _, one in rows[-1]] if rows else []
        if (
            not row
            or sum(c.width for c in (*row, chart)) > _COLUMNS
            or row[0].height != chart.height
        ):
            rows.append([])
        rows[-1].append((number, chart))

    def node(name: str, kind: str, parents: list[str], children: list[str], **meta: object) -> Keys:
        keys = {"id": name, "type": kind, "parents": parents, "children": children, "meta": meta}
        return {name: keys}

    top, names = ["ROOT_ID", "GRID_ID"], [f"ROW-{place}" for place in range(len(rows))]
    position: Keys = {"DASHBOARD_VERSION_KEY": "v2"}
    position |= node("ROOT_ID", "ROOT", [], ["GRID_ID"]) | node("GRID_ID", "GRID", top[:1], names)
    for name, charts in zip(names, rows, strict=True):
        children = [f"CHART-{number}" for number, _ in charts]
        position |= node(name, "ROW", top, children, background="BACKGROUND_TRANSPARENT")
        for child, (number, chart) in zip(children, charts, strict=True):
            position |= node(
                child,
                "CHART",
                [*top, name],
                [],
                chartId=number,
                uuid=_id("chart", chart.title),
                sliceName=chart.title,
                width=_COLUMNS // len(charts),
                height=_NUMBER_HEIGHT if chart.shape is Shape.NUMBER else chart.height,
            )
    return position


def _filter(column: str, dashboard: Dashboard) -> Keys:
    """One value is always chosen, since a sum over dates or purposes would mean nothing."""
    is_date = column == FILTERS[-1]
    numbered = enumerate(dashboard.charts, start=1)
    return {
        "id": f"NATIVE_FILTER-{column}",
        "name": column.replace("_", " ").capitalize(),
        "type": "NATIVE_FILTER",
        "filterType": "filter_select",
        "targets": [{"datasetUuid": _id("dataset", "totals"), "column": {"name": column}}],
        "cascadeParentIds": [f"NATIVE_FILTER-{one}" for one in FILTERS[: FILTERS.index(column)]],
        "controlValues": {
            "enableEmptyFilter": True,
            "defaultToFirstItem": True,
            "multiSelect": False,
            "sortAscending": not is_date,
        },
        "requiredFirst": True,
        "defaultDataMask": {"extraFormData": {}, "filterState": {}, "ownState": {}},
        "scope": {
            "rootPath": ["ROOT_ID"],
            "excluded": [number for number, chart in numbered if is_date and chart.every_date],
        },
    }
