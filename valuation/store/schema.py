"""The tables as they stand today. The migrations build them, and a test shows that they agree.

Times are UTC. `policies`, `reserves` and `basis_rates` have no foreign key, which would halve the
speed of a bulk write: triggers guard them instead.
"""

from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import JSONB

from valuation.model.policies import COLUMNS

# The last migration. Comparing with this spares each command the import of Alembic.
REVISION = "0009"

metadata = sa.MetaData()

Column = sa.Column[Any]
SqlType = type[sa.types.TypeEngine[Any]]
SQL_TYPES: dict[type[pl.DataType], SqlType] = {
    pl.String: sa.Text,
    pl.Date: sa.Date,
    pl.Float64: sa.Double,
    pl.Int64: sa.Integer,
    pl.Boolean: sa.Boolean,
}
Cells = sa.JSON(none_as_null=True).with_variant(JSONB(none_as_null=True), "postgresql")


def _required(kind: SqlType, *names: str) -> list[Column]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: SqlType, *names: str) -> list[Column]:
    return [sa.Column(name, kind) for name in names]


def _revision() -> Column:
    """The schema under which a row was stored. It is null for those before 0004."""
    return sa.Column("revision", sa.Text)


def _key(kind: SqlType, *names: str) -> list[Column]:
    return [sa.Column(name, kind, primary_key=True, autoincrement=False) for name in names]


def _key_of(name: str, parent: sa.Table) -> Column:
    return sa.Column(name, sa.Integer, sa.ForeignKey(parent.c.id), primary_key=True)


def _numbered(name: str, *parts: sa.schema.SchemaItem) -> sa.Table:
    """A table whose ids are never used twice."""
    identity = sa.Column("id", sa.Integer, primary_key=True)
    return sa.Table(name, metadata, identity, *parts, sqlite_autoincrement=True)


def _keyed(name: str, *parts: sa.schema.SchemaItem) -> sa.Table:
    """A table that SQLite keeps in the order of its key."""
    return sa.Table(name, metadata, *parts, sqlite_with_rowid=False)


def _versioned(name: str, identity: list[Column], *parts: sa.schema.SchemaItem) -> sa.Table:
    return _numbered(
        name,
        *identity,
        *_required(sa.Integer, "version"),
        *_required(sa.Text, "digest", "loaded_by"),
        *_required(sa.DateTime, "loaded_at"),
        *parts,
        sa.UniqueConstraint(*identity, "version", name=f"{name}_version"),
    )


events = _numbered(
    "events",
    *_required(sa.DateTime, "logged_at"),
    *_required(sa.Text, "actor", "action", "subject"),
    *_required(sa.Integer, "subject_id"),
    *_optional(sa.Integer, "version"),
    *_optional(sa.Text, "detail"),
    sa.Index("events_subject", "action", "subject_id"),
)

bases = _versioned(
    "bases",
    _required(sa.Text, "name"),
    *_required(sa.Text, "time", "age_rule"),
    *_required(sa.Integer, "limiting_age"),
    *_required(sa.JSON, "states", "axes", "expenses", "provenance"),
    *_optional(sa.JSON, "causes"),
    *_optional(sa.Double, "paid_up_share"),
    *_optional(sa.JSON, "curve_terms"),
)
basis_rates = _keyed(
    "basis_rates",
    *_key(sa.Integer, "basis_id"),
    *_key(sa.Text, "kind"),
    *_key(sa.Integer, "position"),
    *_required(sa.Text, "sex"),
    *_optional(sa.Integer, "year"),
    *_required(sa.Double, "duration", "age"),
    *_required(sa.Text, "from_state", "to_state"),
    *_optional(sa.Double, "rate"),
)
basis_spots = _keyed(
    "basis_spots",
    _key_of("basis_id", bases),
    *_key(sa.Double, "maturity"),
    *_required(sa.Double, "spot"),
)
basis_lapses = _keyed(
    "basis_lapses",
    _key_of("basis_id", bases),
    *_key(sa.Integer, "policy_year"),
    *_required(sa.Double, "rate"),
)
basis_inputs = _keyed(
    "basis_inputs",
    _key_of("basis_id", bases),
    *_key(sa.Text, "role", "column_name"),
    *_key(sa.Integer, "row_number"),
    *_optional(sa.Text, "text_value"),
    *_optional(sa.Double, "number_value"),
)

products = _versioned("products", _required(sa.Text, "name"), *_required(sa.JSON, "definition"))
product_terms = _keyed(
    "product_terms",
    _key_of("product_id", products),
    *_key(sa.Integer, "row_number"),
    *_required(sa.Text, "term"),
    *_optional(sa.Text, "text_value"),
    *_optional(sa.Double, "number_value"),
)

snapshots = _versioned(
    "snapshots",
    [*_required(sa.Text, "portfolio"), *_required(sa.Date, "valuation_date")],
    *_required(sa.Text, "source"),
    *_required(sa.Integer, "rows_read", "policies", "rejected", "not_data"),
    *_required(sa.JSON, "totals", "decisions", "mapping", "contents"),
    *_optional(sa.Integer, "further_covers"),
)
policies = _keyed(
    "policies",
    *_key(sa.Integer, "snapshot_id", "row_number"),
    *(
        sa.Column(column.name, SQL_TYPES[column.dtype], nullable=not column.required)
        for column in COLUMNS.values()
    ),
    sa.Column("state_annuities", Cells),
    sa.Column("own_columns", Cells),
)
rejects = _keyed(
    "rejects",
    _key_of("snapshot_id", snapshots),
    *_key(sa.Integer, "row_number"),
    *_optional(sa.Integer, "line"),
    *_optional(sa.Text, "policy_id", "column_name", "value", "problem", "remedy", "row_text"),
)
exit_lists = _versioned(
    "exit_lists",
    [*_required(sa.Text, "portfolio"), *_required(sa.Date, "valuation_date")],
    *_required(sa.Text, "source"),
)
exits = _keyed(
    "exits",
    _key_of("list_id", exit_lists),
    *_key(sa.Integer, "row_number"),
    *_required(sa.Text, "policy_id", "cause"),
    *_optional(sa.Text, "product"),
    *_optional(sa.Date, "date"),
)
own_columns = _numbered("own_columns", *_required(sa.Text, "source_table", "name"), _revision())

runs = _numbered(
    "runs",
    *_required(sa.Text, "portfolio"),
    *_required(sa.Date, "valuation_date"),
    *_required(sa.Text, "purpose", "status"),
    *_optional(sa.Integer, "version"),
    sa.Column("snapshot_id", sa.Integer, sa.ForeignKey(snapshots.c.id), nullable=False),
    *_optional(sa.Text, "basis", "reason", "error"),
    *_required(sa.Text, "code_version", "prepared_by"),
    *_required(sa.JSON, "warnings"),
    *_required(sa.DateTime, "started_at"),
    *_optional(sa.DateTime, "finished_at"),
    *_optional(sa.JSON, "interest", "purpose_columns"),
    _revision(),
    sa.UniqueConstraint("portfolio", "valuation_date", "purpose", "version", name="runs_version"),
)
run_bases = _keyed("run_bases", _key_of("run_id", runs), _key_of("basis_id", bases))
run_products = _keyed("run_products", _key_of("run_id", runs), _key_of("product_id", products))

PRESENT_VALUES = ("pv_benefits", "pv_expenses", "pv_premiums")
RESULTS = (*PRESENT_VALUES, "reserve", "reserve_floored")
BY_KIND = ("pv_annuities", "pv_lump_sums", "pv_death_benefits", "pv_other_benefits")
# The counts of the policies that each of the engine's methods valued.
METHODS = ("method_commutation", "method_tabulated", "method_exact", "method_annual")

# Most policies need three numbers. The rest is null, unless a surrender value sets the floored
# reserve, the policy has ended or is in claim, the run spells a name otherwise than the snapshot
# does or names no basis, or there are benefits besides annuities, which are what those leave.
reserves = _keyed(
    "reserves",
    *_key(sa.Integer, "run_id", "row_number"),
    *_required(sa.Double, *PRESENT_VALUES),
    *_optional(sa.Double, "surrender_floor"),
    *_optional(sa.Boolean, "ended"),
    *_optional(sa.Text, "product", "state"),
    *_optional(sa.Double, *BY_KIND[1:]),
    *_optional(sa.Boolean, "in_claim"),
    *_optional(sa.Integer, "basis_id"),
)
run_totals = _keyed(
    "run_totals",
    _key_of("run_id", runs),
    *_key(sa.Text, "product", "state"),
    *_required(sa.Integer, "policies", "in_force"),
    *_required(sa.Double, *RESULTS),
    *_optional(sa.Double, *BY_KIND, "reserve_in_claim"),
    *_optional(sa.Integer, "in_claim", *METHODS),
)

# The first approval of each run. `signatures` has them all.
approvals = _keyed(
    "approvals",
    _key_of("run_id", runs),
    *_required(sa.Text, "approved_by"),
    *_required(sa.DateTime, "approved_at"),
)
pseudonym_key = _keyed("pseudonym_key", *_key(sa.Text, "secret"))
# What a reader's role may see beyond the default: an own column, or `policy_id`.
disclosures = _keyed("disclosures", *_key(sa.Text, "role", "column_name"))

analyses = _numbered(
    "analyses",
    *_required(sa.Text, "kind", "name"),
    sa.Column("run_id", sa.Integer, sa.ForeignKey(runs.c.id), nullable=False),
    sa.Column("from_run_id", sa.Integer, sa.ForeignKey(runs.c.id)),
    *_required(sa.JSON, "definition", "grouping_columns"),
    *_required(sa.Text, "digest"),
    sa.Index("analyses_run", "run_id", "kind"),
)

# An index of the texts in `runs.warnings` and in each analysis's definition.
warnings = _keyed(
    "warnings",
    _key_of("run_id", runs),
    *_key(sa.Integer, "analysis_id", "position"),
    *_required(sa.Integer, "cases"),
    *_required(sa.Text, "code", "topic", "message"),
    *_optional(sa.Text, "policies"),
    *_optional(sa.Double, "amount"),
)
signatures = _keyed(
    "signatures",
    _key_of("run_id", runs),
    *_key(sa.Integer, "number"),
    *_required(sa.Text, "approved_by"),
    *_required(sa.DateTime, "approved_at"),
    *_optional(sa.Text, "digest"),
)
signed_analyses = _keyed(
    "signed_analyses", *_key(sa.Integer, "run_id", "number"), _key_of("analysis_id", analyses)
)


def _analysis(name: str, *columns: Column) -> sa.Table:
    return _keyed(name, _key_of("analysis_id", analyses), *_key(sa.Integer, "row_number"), *columns)


def _reinsured(*names: str) -> list[Column]:
    """Figures that are null unless the run has treaties."""
    return [sa.Column(name, sa.Double, info={"reinsured": True}) for name in names]


controls = _analysis(
    "controls",
    *_required(sa.Text, "control"),
    *_optional(sa.Text, "subject"),
    *_required(sa.Text, "result"),
    *_optional(sa.Double, "expected", "found", "share", "allowed", "amount"),
)
runoff = _analysis(
    "runoff",
    *_required(sa.Date, "period_end"),
    *_required(sa.Text, "product", "state"),
    *_required(sa.Double, "policies", "new_claims", "deaths", "lapses", "expiries", "premiums"),
    *_required(sa.Double, "annuities", "lump_sums", "death_benefits", "other_benefits"),
    *_required(sa.Double, "benefits", "expenses", "pv_net_outgo", "reserve"),
    sa.Column("grouped_by", Cells),
    *_optional(sa.Double, "paid_up", "made_paid_up"),
    *_reinsured("ceded_premiums", "ceded_benefits", "ceded_commission", "ceded_pv_net_outgo"),
    *_reinsured("ceded_reserve", "net_reserve"),
)
scenarios = _analysis(
    "scenarios",
    *_required(sa.Text, "product"),
    *_required(sa.Double, "reserve", "change"),
    *_reinsured("ceded_reserve", "ceded_change", "net_reserve", "net_change"),
)
solvency = _analysis(
    "solvency",
    *_required(sa.Text, "item"),
    *_required(sa.Double, "amount"),
    *_reinsured("ceded", "net"),
)
s12_01 = _analysis("s12_01", *_required(sa.Text, "code", "item"), *_required(sa.Double, "amount"))
s13_01 = _analysis(
    "s13_01",
    *_required(sa.Text, "code", "years"),
    *_required(sa.Double, "benefits", "expenses", "premiums", "recoverables"),
)
durations = _analysis(
    "durations",
    *_required(sa.Text, "product"),
    *_required(sa.Double, "reserve", "dv01"),
    *_optional(sa.Double, "duration", "convexity"),
)
key_rates = _analysis(
    "key_rates",
    *_required(sa.Text, "product"),
    *_required(sa.Double, "maturity", "dv01"),
    *_optional(sa.Double, "duration"),
)
movements = _analysis(
    "movements", *_required(sa.Text, "step", "product"), *_required(sa.Double, "amount")
)
experience = _analysis(
    "experience",
    *_required(sa.Text, "from_state", "to_state", "sex", "age_band"),
    *_required(sa.Double, "exposure", "actual", "expected"),
    *_optional(sa.Double, "ratio", "lower", "upper"),
    sa.Column("credibility", sa.Double, info={"added": True}),
)
assumption_movements = _analysis(
    "assumption_movements",
    *_required(sa.Text, "kind", "assumption", "product"),
    *_required(sa.Double, "amount"),
)
provisions = _analysis(
    "provisions",
    *_required(sa.Text, "product", "item"),
    *_required(sa.Double, "gross", "ceded", "net"),
    *_optional(sa.Integer, "policies"),
)
booked_movements = _analysis(
    "booked_movements",
    *_required(sa.Text, "step", "product"),
    *_required(sa.Double, "gross", "ceded", "net"),
)
journal = _analysis(
    "journal",
    *_required(sa.Text, "account"),
    *_required(sa.Double, "debit", "credit"),
    *_required(sa.Text, "description"),
    *_required(sa.Integer, "entry"),
    *_required(sa.Date, "entry_date"),
)
