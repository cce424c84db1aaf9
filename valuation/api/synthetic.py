"""Synthetic policies that suit a database: a new portfolio, or the next snapshot of a run."""

import datetime
from collections.abc import Sequence
from pathlib import Path

from valuation.analysis.synthetic.portfolio import DEMO_PRODUCTS, DEMO_STATES, policy_batches
from valuation.close.simulating import simulate_run
from valuation.close.simulating import write_simulation as write_simulation
from valuation.model.product import Product
from valuation.model.states import StateSpace
from valuation.reports.export import export_rows
from valuation.store.addresses import database_url, location_of
from valuation.store.bases import newest_states
from valuation.store.database import open_database
from valuation.store.products import load_product, product_names

__all__ = ["simulate_run"]


def write_policies(
    url: str | None, count: int, date: datetime.date, seed: int, names: Sequence[str], path: Path
) -> int:
    """Write the policies of `generate_policies` part by part. Gives their number."""
    return export_rows(policy_batches(count, date, seed, *_products_and_states(url, names)), path)


def _products_and_states(
    url: str | None, names: Sequence[str]
) -> tuple[Sequence[str | Product], StateSpace]:
    """The products named, or else those stored, and the states of the newest basis.

    The demo's stand in for what is not stored. No SQLite file is created.
    """
    address = database_url(url)
    if address.get_backend_name() == "sqlite" and not Path(location_of(address)).exists():
        return names or DEMO_PRODUCTS, DEMO_STATES
    with open_database(url) as database:
        stored = product_names(database)
        own = stored if set(stored) != set(DEMO_PRODUCTS) else ()
        products = [
            load_product(database, name) if name in stored else name
            for name in names or own or DEMO_PRODUCTS
        ]
        return products, newest_states(database) or DEMO_STATES
