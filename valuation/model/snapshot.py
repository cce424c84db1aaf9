"""An in-force extract on its way from a file to the database."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl
from pydantic import JsonValue

REJECT_SCHEMA = pl.Schema(
    {
        "line": pl.Int64(),
        "policy_id": pl.String(),
        "column": pl.String(),
        "value": pl.String(),
        "problem": pl.String(),
        "remedy": pl.String(),
        "row": pl.String(),
    }
)


@dataclass(frozen=True)
class Controls:
    """The account of a source's rows: read = accepted + rejected + not data.

    `totals` sums each amount over the accepted rows. `decisions` says how the source was read.
    `further_covers` counts the accepted rows beyond the first of each policy number.
    """

    read: int
    accepted: int
    rejected: int = 0
    not_data: int = 0
    totals: dict[str, float] = field(default_factory=dict)
    decisions: tuple[str, ...] = ()
    further_covers: int = 0

    @property
    def lives(self) -> int:
        """How many policy numbers the accepted rows have."""
        return self.accepted - self.further_covers


@dataclass(frozen=True, eq=False)
class Extract:
    """Checked policies, with the rows that were refused.

    Each call of `chunks` yields every accepted policy once, in the source's order, in frames that
    share one schema (see `valuation.model.policies`). `rejects` has one row for each fault.
    `mapping` holds the options that the source was read with. `for_purposes` names the columns of
    the form COLUMN@PURPOSE that are not the user's own.
    """

    source: str
    chunks: Callable[[], Iterator[pl.DataFrame]]
    controls: Controls
    rejects: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=REJECT_SCHEMA))
    mapping: dict[str, JsonValue] = field(default_factory=dict)
    for_purposes: tuple[str, ...] = ()
