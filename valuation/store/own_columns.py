"""The user's own columns, such as a region: one JSON cell in a table, and columns in the views."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import polars as pl
import sqlalchemy as sa

from valuation.store.schema import own_columns

# PostgreSQL keeps 63 bytes of a name; this leaves room for a prefix and a number.
NAME_LENGTH = 50


def view_names(headers: Sequence[str]) -> dict[str, str]:
    """A plain SQL name for each header, so that no text of a user's ever becomes SQL.

    >>> view_names(["Región", "Canal de venta", "region"])
    {'Región': 'region', 'Canal de venta': 'canal_de_venta', 'region': 'region_2'}
    """
    names: dict[str, str] = {}
    for header in sorted(headers):
        letters = unicodedata.normalize("NFKD", header).encode("ascii", "ignore").decode()
        stem = "_".join(re.findall("[a-z0-9]+", letters.lower()))[:NAME_LENGTH] or "unnamed"
        name, copies = stem, 1
        while name in names.values():
            copies += 1
            name = f"{stem}_{copies}"
        names[header] = name
    return {header: names[header] for header in headers}


def packed(frame: pl.DataFrame, keys: Mapping[str, str], name: str) -> pl.Series:
    """The columns in `keys` as one JSON object a row, under those keys."""
    cells = pl.DataFrame({key: frame[column] for column, key in keys.items()})
    return cells.to_struct(name).struct.json_encode()


def unpacked(cells: pl.Series, keys: Mapping[str, str], kind: type[pl.DataType]) -> list[pl.Series]:
    """The columns in `keys`, out of what `packed` made."""
    fields = cells.str.json_decode(pl.Struct(dict.fromkeys(keys.values(), kind))).struct
    return [fields.field(key).alias(column) for column, key in keys.items()]


def registered(connection: sa.Connection, table: sa.Table) -> dict[str, str | None]:
    """The names that a table's views show, in the order that they came, each with its revision."""
    query = sa.select(*own_columns.c["name", "revision"]).order_by(own_columns.c.id)
    rows = connection.execute(query.where(own_columns.c.source_table == table.name))
    return {row.name: row.revision for row in rows}
