"""Versions of the list of exits in the period that ends on a date."""

import datetime

import polars as pl
import sqlalchemy as sa

from valuation.store.bulk import numbered, read_frame, write_frame
from valuation.store.connection import Database
from valuation.store.log import Action
from valuation.store.schema import exit_lists, exits
from valuation.store.versions import Saved, Shelf, digest_of

SHELF = Shelf("exits", exit_lists, Action.EXITS_LOADED, ("portfolio", "valuation_date"))
_COLUMNS = {"policy_id": pl.String, "cause": pl.String, "product": pl.String, "date": pl.Date}


def save_exits(
    database: Database, listed: pl.DataFrame, source: str, portfolio: str, date: datetime.date
) -> Saved:
    """Store `policy_id`, `cause` and any `product` and `date`, from the file named `source`."""
    rows = pl.concat([pl.DataFrame(schema=_COLUMNS), listed], how="diagonal_relaxed")
    rows = rows.select(list(_COLUMNS))

    def write_rows(connection: sa.Connection, list_id: int) -> None:
        write_frame(connection, exits, numbered(rows), list_id=list_id)

    header = {"portfolio": portfolio, "valuation_date": date, "source": source}
    digest = digest_of(source, rows.write_csv().encode())
    return SHELF.save(database, header, digest, write_rows, source)


def stored_exits(
    database: Database, portfolio: str, after: datetime.date, up_to: datetime.date
) -> tuple[pl.DataFrame, list[str]] | None:
    """The exits of the periods that end between two dates, with their files' names, if any.

    Each date's list is the one loaded last. Of a cover that several list, the last word holds.
    """
    query = SHELF.last_loaded_first().where(
        exit_lists.c.portfolio == portfolio,
        exit_lists.c.valuation_date > after,
        exit_lists.c.valuation_date <= up_to,
    )
    with database.reading() as connection:
        current = {row.valuation_date: row for row in reversed(connection.execute(query).all())}
        lists = [current[date] for date in sorted(current)]
        rows = sa.select(*exits.c[tuple(_COLUMNS)]).order_by(exits.c.row_number)
        frames = [read_frame(connection, rows.where(exits.c.list_id == one.id)) for one in lists]
    if not lists:
        return None
    listed = pl.concat(frames).unique(["policy_id", "product"], keep="last", maintain_order=True)
    return listed, [one.source for one in lists]
