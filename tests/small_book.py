"""A synthetic book whose reserves are known without any calculation.

Interest is zero and every policy is for life, so its reserve is exactly its death benefit.
"""

from datetime import date

import numpy as np
import polars as pl
import sqlalchemy as sa

from valuation.close.valuing import RunRequest, run_valuation
from valuation.model.basis import Basis
from valuation.model.curve import Curve
from valuation.model.product import DeathBenefit, Product
from valuation.model.snapshot import Controls, Extract
from valuation.model.states import StateSpace
from valuation.model.transitions import Transitions
from valuation.store.bases import save_basis
from valuation.store.products import save_product
from valuation.store.snapshots import save_snapshot

DATE = date(2026, 12, 31)
LIFE = Product(name="life", death_benefit=DeathBenefit())
REQUEST = RunRequest(DATE, "flat", prepared_by="preparer")
TOTAL = 6000


def flat_basis(name="flat", rate=0.0, **others):
    """From 50 to 70, in three states. The force of mortality is 0.02 in both living states."""
    forces = np.array([[0, 0.01, 0.02], [0, 0, 0.02], [0, 0, 0]])
    stay, live = np.exp(-0.03), np.exp(-0.02)
    year = np.array([[stay, live - stay, 1 - live], [0, live, 1 - live], [0, 0, 1]])
    transitions = Transitions(
        StateSpace(("healthy", "sick", "dead")),
        np.arange(50.0, 71.0),
        np.tile(forces, (2, 1, 1, 20, 1, 1)),
        np.tile(year, (2, 1, 20, 1, 1)),
    )
    return Basis(name, transitions, Curve.flat(rate), **others)


def policies(count=3, **columns):
    """P1, P2... with death benefits of 1,000, 2,000... A list gives a column; else a constant."""
    numbers = range(1, count + 1)
    cells = {
        "policy_id": [f"P{number}" for number in numbers],
        "product": "life",
        "sex": "female",
        "birth_date": date(1966, 3, 15),
        "issue_date": date(2020, 1, 1),
        "state": "healthy",
        "death_benefit": [1000.0 * number for number in numbers],
    } | columns
    return pl.DataFrame(
        {
            name: value if isinstance(value, list) else [value] * count
            for name, value in cells.items()
        }
    )


def extract_of(frame, rows=1000, **others):
    covers = frame.height - frame["policy_id"].n_unique()
    others.setdefault("controls", Controls(frame.height, frame.height, further_covers=covers))
    return Extract("policies.csv", lambda: frame.iter_slices(rows), **others)


def stock(database, frame=None, **others):
    """Store the basis, the product and a snapshot."""
    save_basis(database, flat_basis())
    save_product(database, LIFE)
    return save_snapshot(
        database, extract_of(policies() if frame is None else frame, **others), DATE
    )


def valued(database, frame=None, **others):
    """Stock the database and run."""
    stock(database, frame, **others)
    return run_valuation(database, REQUEST)


def two_runs(database):
    """Ten policies, and a year later the first eight of them."""
    later = DATE.replace(year=DATE.year + 1)
    valued(database, policies(10))
    save_snapshot(database, extract_of(policies(8)), later)
    run_valuation(database, RunRequest(later, "flat", prepared_by="preparer"))


def rows(database, query):
    """What a BI tool would get."""
    with database.reading() as connection:
        return [tuple(row) for row in connection.execute(sa.text(query))]


def scalar(database, query):
    return rows(database, query)[0][0]
