"""The steps of an analysis of change, and their amounts by product."""

from collections import defaultdict
from collections.abc import Mapping
from enum import StrEnum

import polars as pl

from valuation.model.arrays import FloatArray


class Step(StrEnum):
    """In the order in which they are made."""

    METHOD = "method"
    DATA_CORRECTIONS = "data corrections"
    LATE_CLAIMS = "late-reported claims"
    RENEWALS = "renewals"
    INTEREST = "interest"
    EXPECTED_PREMIUMS = "expected premiums"
    EXPECTED_BENEFITS = "expected benefits"
    EXPECTED_EXPENSES = "expected expenses"
    INTERPOLATION = "interpolation"
    NEW_CLAIMS = "new claims"
    WORSENING = "worsening"
    RECOVERY = "recovery"
    DEATHS = "deaths"
    LAPSES = "lapses"
    EXITS = "exits"
    CONTRACT_CHANGES = "contract changes"
    NEW_BUSINESS = "new business"
    PRODUCTS = "products"
    ASSUMPTIONS = "assumptions"
    CURVE = "curve"
    UNEXPLAINED = "unexplained"


#: Kept apart until the end, since it stays under `lapses` when the causes of exits are not known.
MADE_PAID_UP = "made paid-up"
#: Shown only where they apply: to a run by another engine, and to annual time.
_OCCASIONAL = (Step.METHOD, Step.INTERPOLATION)


class Ledger:
    """Gathers the changes of reserve that the steps find."""

    def __init__(self) -> None:
        self._amounts: dict[tuple[str, str], float] = defaultdict(float)
        #: The parts of `ASSUMPTIONS`, as frames of `assumptions.SCHEMA`.
        self.assumptions: list[pl.DataFrame] = []

    def post(self, policies: pl.DataFrame, changes: Mapping[str, FloatArray]) -> None:
        """Add each policy's change in each step."""
        by_policy = policies.select("product").hstack(pl.DataFrame(dict(changes)))
        for product, *totals in by_policy.group_by("product").sum().iter_rows():
            for step, total in zip(changes, totals, strict=True):
                self._amounts[step, product] += total

    def post_by_step(self, policies: pl.DataFrame, changes: FloatArray) -> None:
        """Add each policy's change to the step that its column `step` names."""
        by_policy = policies.select("step", "product", amount=changes)
        for step, product, total in by_policy.group_by("step", "product").sum().iter_rows():
            self._amounts[step, product] += total

    def total(self, step: Step) -> float:
        """A step's amount, for all the products."""
        return sum(amount for (name, _), amount in self._amounts.items() if name == step)

    def add(self, other: "Ledger") -> None:
        """Take in the amounts of another part."""
        self.assumptions += other.assumptions
        for key, amount in other._amounts.items():
            self._amounts[key] += amount

    def merge(self, step: str, into: Step) -> None:
        """Show one step's amounts under another."""
        for key in [key for key in self._amounts if key[0] == step]:
            self._amounts[into, key[1]] += self._amounts.pop(key)

    def closed(self, opening: Mapping[str, float], closing: Mapping[str, float]) -> pl.DataFrame:
        """`step`, `product` and `amount`; what the steps miss of each change is `unexplained`."""
        products, amounts = sorted({*opening, *closing}), defaultdict(float, self._amounts)
        for product in products:
            explained = sum(amounts[step, product] for step in Step)
            change = closing.get(product, 0.0) - opening.get(product, 0.0)
            amounts[Step.UNEXPLAINED, product] = change - explained
        posted = {step for step, _ in self._amounts}
        steps = [step for step in Step if step in posted or step not in _OCCASIONAL]
        rows = [(str(step), name, amounts[step, name]) for step in steps for name in products]
        schema = {"step": pl.String, "product": pl.String, "amount": pl.Float64}
        return pl.DataFrame(rows, schema, orient="row")
