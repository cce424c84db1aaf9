"""The products and states that let a synthetic portfolio be valued in a database."""

from collections.abc import Sequence
from pathlib import Path

from valuation.analysis.synthetic.portfolio import DEMO_PRODUCTS, DEMO_STATES
from valuation.model.product import Product
from valuation.model.states import StateSpace
from valuation.store.addresses import database_url, location_of
from valuation.store.bases import newest_states
from valuation.store.database import open_database
from valuation.store.products import load_product, product_names


def products_and_states(
    url: str | None, names: Sequence[str] = ()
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
