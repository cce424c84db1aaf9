"""The demonstration as a flow."""

import sys
from functools import partial
from pathlib import Path

from prefect import flow

from valuation.close.demo import Demo, run_demo
from valuation.close.steps import announced
from valuation.flows.close import publish_closed
from valuation.flows.tasks import Tasks
from valuation.store.database import open_database


@flow(name="valuation-demo", persist_result=False)
def demo_flow(folder: str, policies: int) -> Demo:
    """Close two consecutive quarters of a synthetic portfolio."""
    step = announced(Tasks(), partial(print, file=sys.stderr))
    with open_database() as database:
        demo = run_demo(database, Path(folder), policies, step)
        step("publish", lambda: publish_closed(database, [demo.opening, demo.closing]))
    return demo
