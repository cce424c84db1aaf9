"""Reads a file of exits: why each policy left the portfolio."""

from pathlib import Path

import polars as pl

from valuation.intake.policies.columns import POLICIES
from valuation.intake.policies.french import in_french
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column, Shape, spellings
from valuation.intake.tables import Table, read_table
from valuation.intake.text.spelling import fold
from valuation.model.exits import Cause
from valuation.model.kinds import Kind

_POLICY_ID = next(column for column in in_french(POLICIES).columns if column.name == "policy_id")
_EXITS = Shape(
    (
        _POLICY_ID,
        Column(
            "cause",
            Kind.TEXT,
            spellings("reason, exit cause, exit reason, causa, motivo, causa baja, motivo de baja"),
            weak=spellings(
                "exit, exit type, type, event, status, state, "
                "motif, motif de sortie, cause de sortie"
            ),
        ),
        Column(
            "date",
            Kind.DATE,
            spellings("exit date, date of exit, fecha, fecha de baja, fecha baja"),
            required=False,
            weak=("date de sortie",),
        ),
        Column("product", Kind.TEXT, spellings("producto"), required=False, weak=("produit",)),
    ),
    key=("policy_id", "product"),
    may_be_empty=True,
)
_WORDS = {
    Cause.DEATH: "deaths, dead, died, deceased, fallecimiento, fallecido, fallecida, muerte, "
    "defunción, décès, décédé, décédée",
    Cause.LAPSE: "lapses, lapsed, surrender, surrendered, cancellation, cancelled, anulación, "
    "anulada, caída, impago, rescate, résiliation, résilié, rachat, impayé, chute",
    Cause.OTHER: "expiry, expired, maturity, matured, end, ended, vencimiento, otro, otra, otros, "
    "terme, échéance, autre",
}
_CAUSES = {
    fold(word): str(cause) for cause in _WORDS for word in (cause, *spellings(_WORDS[cause]))
}


def read_exits(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`policy_id`, `cause` (a `Cause`), and any `date` and `product`. It may have no rows."""
    table = read_table(path, _EXITS, mapping)
    causes = {text: _CAUSES.get(fold(text)) for text in table.frame["cause"].unique()}
    cause = pl.col("cause").replace_strict(causes, return_dtype=pl.String)
    table.refuse(cause.is_null(), "cause", "there is no such cause", "Write death, lapse or other")
    return table.changed(table.frame.with_columns(cause))
