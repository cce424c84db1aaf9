"""The query behind each `bi_` view. A released view only ever gains columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from valuation.model.added_columns import name_beside
from valuation.model.states import DEAD
from valuation.store.analysis_kinds import GROUPED_BY, Kind
from valuation.store.bulk import Query
from valuation.store.disclosure import Disclosure, Expression
from valuation.store.log import Action
from valuation.store.result_columns import (
    KIND_COLUMNS,
    PRODUCT,
    RESULT_COLUMNS,
    STATE,
    ZERO,
    basis_used,
    in_claim,
    json_text,
    total_columns,
)
from valuation.store.schema import (
    METHODS,
    Column,
    analyses,
    approvals,
    events,
    policies,
    rejects,
    reserves,
    run_totals,
    runs,
    signatures,
    signed_analyses,
    snapshots,
    warnings,
)

Named = Column | sa.Label[Any]

FINISHED = ("complete", "approved")
# Not private, although the run-off keeps it with the user's own grouping columns.
OPEN_GROUPS = ("sex",)


def _is_official(run: sa.FromClause) -> sa.ColumnElement[bool]:
    later = runs.alias(f"later_{run.description}")
    return (run.c.status == "approved") & ~sa.exists().where(
        _same_book(later, run),
        later.c.valuation_date == run.c.valuation_date,
        later.c.status == "approved",
        later.c.version > run.c.version,
    )


def _same_book(one: sa.FromClause, other: sa.FromClause) -> sa.ColumnElement[bool]:
    return (one.c.portfolio == other.c.portfolio) & (one.c.purpose == other.c.purpose)


IS_FINISHED = runs.c.status.in_(FINISHED)
IS_OFFICIAL = _is_official(runs)
_newer = analyses.alias("newer")
_LOGGED = (
    sa.select(events.c.subject_id)
    .where(events.c.action == Action.ANALYSIS_STORED.value)
    .correlate(None)
)
# An analysis that the log lacks, such as one inserted by hand, takes the place of none.
IS_CURRENT_ANALYSIS = analyses.c.id.in_(_LOGGED) & ~sa.exists().where(
    _newer.c.run_id == analyses.c.run_id,
    _newer.c.kind == analyses.c.kind,
    _newer.c.name == analyses.c.name,
    _newer.c.from_run_id.is_not_distinct_from(analyses.c.from_run_id),
    _newer.c.id > analyses.c.id,
    _newer.c.id.in_(_LOGGED),
)
_again = signatures.alias("again")
_IS_IN_FORCE = ~sa.exists().where(
    _again.c.run_id == signatures.c.run_id, _again.c.number > signatures.c.number
)
_IS_COVERED = (signed_analyses.c.run_id == signatures.c.run_id) & (
    signed_analyses.c.number == signatures.c.number
)
# Covered by the last approval of its run.
IS_SIGNED_ANALYSIS = analyses.c.id.in_(
    sa.select(signed_analyses.c.analysis_id).join(signatures, _IS_COVERED).where(_IS_IN_FORCE)
)
_opening, _between = runs.alias("opening"), runs.alias("intervening")
_OPENS_FROM_THE_LAST_OFFICIAL = (
    sa.exists()
    .where(
        _opening.c.id == analyses.c.from_run_id,
        _is_official(_opening),
        _same_book(_opening, runs),
        _opening.c.valuation_date < runs.c.valuation_date,
        ~sa.exists()
        .where(
            _same_book(_between, _opening),
            _between.c.status == "approved",
            _between.c.valuation_date > _opening.c.valuation_date,
            _between.c.valuation_date < runs.c.valuation_date,
        )
        .correlate_except(_between),
    )
    .correlate_except(_opening)
)
# Signed, beside an official run or a restated one that it outlives. One between two runs must also
# start from the official run before, so that a sum over several periods counts each once.
IS_OFFICIAL_ANALYSIS = IS_SIGNED_ANALYSIS & sa.exists().where(
    runs.c.id == analyses.c.run_id,
    IS_OFFICIAL | analyses.c.kind.in_([str(kind) for kind in Kind if kind.outlives_its_run]),
    analyses.c.from_run_id.is_(None) | _OPENS_FROM_THE_LAST_OFFICIAL,
).correlate_except(runs)
_approved = runs.alias("approved")
# The approved run that comes last before each run, by date and then by version.
LAST_APPROVED = (
    sa.select(_approved.c.id)
    .where(
        _same_book(_approved, runs),
        _approved.c.status == "approved",
        sa.tuple_(*_approved.c["valuation_date", "version"])
        < sa.tuple_(*runs.c["valuation_date", "version"]),
    )
    .order_by(_approved.c.valuation_date.desc(), _approved.c.version.desc())
    .limit(1)
    .correlate(runs)
    .scalar_subquery()
)
# In `warnings`, the analysis of one that is the run's own.
OF_THE_RUN = 0
RUN = (runs.c.id.label("run_id"), *runs.c["valuation_date", "portfolio", "purpose", "version"])
# A snapshot from before policies had several covers has no count of them.
LIVES = (snapshots.c.policies - sa.func.coalesce(snapshots.c.further_covers, 0)).label("lives")


def was_signed_with(indexed: sa.FromClause, run_id: Expression | int) -> Expression:
    """The condition for the warnings of a run and of the analyses that its approval covers."""
    signed = sa.select(analyses.c.id).where(IS_SIGNED_ANALYSIS).correlate(None)
    own = indexed.c.analysis_id == OF_THE_RUN
    return (indexed.c.run_id == run_id) & (own | indexed.c.analysis_id.in_(signed))


@dataclass(frozen=True)
class ViewQueries:
    """The views for one database, with the own columns that it has seen so far, by table."""

    is_sqlite: bool
    own_columns: Mapping[sa.Table, Mapping[str, str | None]]

    def by_name(self) -> dict[str, Query]:
        """Each view's query, in the order in which its rows are exported."""
        return {
            "bi_runs": self._runs(),
            "bi_reserves": self._reserves(IS_FINISHED),
            "bi_official_reserves": self._reserves(IS_OFFICIAL),
            "bi_totals": _totals(IS_FINISHED),
            "bi_official_totals": _totals(IS_OFFICIAL),
            "bi_periods": self._periods(),
            "bi_products": _dimension(run_totals.c.product),
            "bi_states": _states(),
            "bi_snapshots": _snapshots(),
            "bi_rejects": self._rejects(),
            "bi_log": self._log(),
            "bi_warnings": self._warnings(),
            "bi_approvals": _approvals(),
            "bi_analyses": _analyses(),
            **{f"bi_{kind}": self._analysis(kind, IS_CURRENT_ANALYSIS) for kind in Kind},
            **{f"bi_official_{kind}": self._analysis(kind, IS_OFFICIAL_ANALYSIS) for kind in Kind},
        }

    @property
    def _disclosure(self) -> Disclosure:
        return Disclosure(has_roles=not self.is_sqlite)

    def _runs(self) -> Query:
        def total(name: str) -> Expression:
            query = sa.select(sa.func.sum(run_totals.c[name]))
            return query.where(run_totals.c.run_id == runs.c.id).scalar_subquery().label(name)

        return (
            sa.select(
                *RUN,
                runs.c.status,
                IS_OFFICIAL.label("official"),
                *map(total, ("policies", "in_force")),
                snapshots.c.rejected,
                *map(total, ("reserve", "reserve_floored")),
                *runs.c["basis", "snapshot_id", "code_version"],
                self._disclosure.private(runs.c.reason).label("reason"),
                *runs.c["prepared_by", "started_at", "finished_at"],
                *approvals.c["approved_by", "approved_at"],
                self._disclosure.private(runs.c.error).label("error"),
                LIVES,
                *map(total, METHODS),
            )
            .select_from(runs.join(snapshots).outerjoin(approvals))
            .order_by(runs.c.id)
        )

    def _reserves(self, shown: Expression) -> Query:
        lived = self._digits(runs.c.valuation_date) - self._digits(policies.c.birth_date)
        query = (
            sa.select(
                *RUN,
                self._disclosure.policy_id(policies.c.policy_id).label("policy_id"),
                PRODUCT.label("product"),
                policies.c.sex,
                STATE.label("state"),
                (lived // 10_000).label("age"),
                (self._digits(policies.c.issue_date) // 10_000).label("issue_year"),
                *(
                    sa.func.coalesce(self._for_purpose(name), policies.c[name], ZERO).label(name)
                    for name in ("premium", "annuity", "lump_sum", "death_benefit")
                ),
                *RESULT_COLUMNS,
            )
            .select_from(runs)
            .join(reserves, reserves.c.run_id == runs.c.id)
            .join(
                policies,
                (policies.c.snapshot_id == runs.c.snapshot_id)
                & (policies.c.row_number == reserves.c.row_number),
            )
            .where(shown)
            .order_by(runs.c.id, reserves.c.row_number)
        )
        added = (in_claim(self.is_sqlite).label("in_claim"), basis_used().label("basis"))
        return self._with_own(query, policies.c.own_columns, (*KIND_COLUMNS, *added))

    def _for_purpose(self, name: str) -> Expression:
        """The amount that takes the place of a policy's own in the run, or null."""
        cells, keys = policies.c.own_columns, runs.c.purpose_columns
        if self.is_sqlite:
            key = sa.func.json_extract(keys, f"$.{name}", type_=sa.Text)
            return sa.cast(sa.func.json_extract(cells, "$." + key), sa.Double)
        key = sa.func.json_extract_path_text(keys, name)
        return sa.cast(sa.func.jsonb_extract_path_text(cells, key), sa.Double)

    def _periods(self) -> Query:
        digits = self._digits(runs.c.valuation_date)
        month = digits // 100 - digits // 10_000 * 100
        return (
            sa.select(
                runs.c.valuation_date,
                (digits // 10_000).label("year"),
                ((month + 2) // 3).label("quarter"),
                month.label("month"),
            )
            .where(IS_FINISHED)
            .distinct()
            .order_by(runs.c.valuation_date)
        )

    def _rejects(self) -> Query:
        private = self._disclosure.private
        return (
            sa.select(
                rejects.c.snapshot_id,
                *snapshots.c["valuation_date", "portfolio", "version"],
                rejects.c.line,
                self._disclosure.policy_id(rejects.c.policy_id).label("policy_id"),
                rejects.c.column_name,
                *(
                    private(column).label(column.name)
                    for column in rejects.c["value", "problem", "remedy", "row_text"]
                ),
            )
            .select_from(rejects.join(snapshots))
            .order_by(*rejects.primary_key)
        )

    def _log(self) -> Query:
        return sa.select(
            events.c.id.label("event_id"),
            *events.c["logged_at", "actor", "action", "subject", "subject_id", "version"],
            self._disclosure.private(events.c.detail).label("detail"),
        ).order_by(events.c.id)

    def _warnings(self) -> Query:
        """Each distinct warning of a run and of its current analyses."""
        said = warnings.c["code", "topic", "cases", "amount", "message", "policies"]
        source = sa.func.min(sa.func.coalesce(analyses.c.kind, "run"))
        told = (
            sa.select(*RUN, LAST_APPROVED.label("previous_run_id"), source.label("source"), *said)
            .select_from(runs.join(warnings))
            .outerjoin(analyses, analyses.c.id == warnings.c.analysis_id)
            .where((warnings.c.analysis_id == OF_THE_RUN) | IS_CURRENT_ANALYSIS)
            .group_by(runs.c.id, *said)
            .subquery("told")
        )
        before = warnings.alias("earlier")

        def earlier(name: str) -> Expression:
            return (
                sa.select(sa.func.max(before.c[name]))
                .where(before.c.topic == told.c.topic)
                .where(was_signed_with(before, told.c.previous_run_id))
                .scalar_subquery()
            )

        is_new = earlier("cases").is_(None).label("is_new")
        return sa.select(
            *told.c["run_id", "valuation_date", "portfolio", "purpose", "version"],
            *told.c["source", "code"],
            told.c.cases.label("count"),
            told.c.amount,
            is_new,
            told.c.previous_run_id,
            earlier("cases").label("previous_count"),
            earlier("amount").label("previous_amount"),
            told.c.message,
            self._disclosure.private(told.c.policies).label("policies"),
        ).order_by(told.c.run_id, is_new.desc(), told.c.code, told.c.message)

    def _analysis(self, kind: Kind, shown: Expression) -> Query:
        table = kind.table
        pair = (analyses.c.from_run_id, analyses.c.run_id.label("to_run_id"))
        query = (
            sa.select(
                *(pair if kind.between_runs else [analyses.c.run_id]),
                *kind.name_column,
                *(column for column in kind.content if column.name not in kind.added),
                table.c.row_number.label("sort_order"),
            )
            .select_from(analyses.join(table))
            .where(shown)
            .order_by(*table.primary_key)
        )
        if kind.is_grouped:
            return self._with_own(query, table.c[GROUPED_BY], [table.c[n] for n in kind.added])
        return query.add_columns(*(table.c[name] for name in kind.added))

    def _with_own(self, query: Query, cells: Column, added: Sequence[Named]) -> Query:
        """The own columns in `cells`, and the columns that schema 0004 `added`, as they came.

        PostgreSQL lets a view gain columns only at its end, and whichever came first keeps a name.
        """
        own = self.own_columns[cells.table]

        def with_those(query: Query, names: Iterable[str]) -> Query:
            for name in names:
                label = name
                while label in query.selected_columns:
                    label = f"own_{label}"
                value = json_text(cells, name, self.is_sqlite)
                shown = value if name in OPEN_GROUPS else self._disclosure.private(value, name)
                query = query.add_columns(shown.label(label))
            return query

        query = with_those(query, (name for name, revision in own.items() if revision is None))
        for column in added:
            label = name_beside(query.selected_columns.keys(), column.name)
            query = query.add_columns(column.label(label))
        return with_those(query, (name for name, revision in own.items() if revision))

    def _digits(self, date: Expression) -> Expression:
        """A date as the number yyyymmdd, in which whole years are a subtraction away."""
        text = (
            sa.func.replace(date, "-", "") if self.is_sqlite else sa.func.to_char(date, "YYYYMMDD")
        )
        return sa.cast(text, sa.Integer)


def _totals(shown: Expression) -> Query:
    return (
        sa.select(*RUN, *total_columns())
        .select_from(runs.join(run_totals))
        .where(shown)
        .order_by(*run_totals.primary_key)
    )


def _approvals() -> Query:
    covered = sa.select(sa.func.count()).where(_IS_COVERED).correlate(signatures)
    return (
        sa.select(
            *RUN,
            *signatures.c["number", "approved_by", "approved_at", "digest"],
            covered.scalar_subquery().label("analyses"),
            (_IS_IN_FORCE & IS_OFFICIAL).label("official"),
        )
        .select_from(runs.join(signatures))
        .order_by(*signatures.primary_key)
    )


def _analyses() -> Query:
    stored = (events.c.action == Action.ANALYSIS_STORED.value) & (
        events.c.subject_id == analyses.c.id
    )
    return (
        sa.select(
            analyses.c.id.label("analysis_id"),
            *analyses.c["run_id", "kind", "name", "from_run_id"],
            events.c.actor.label("stored_by"),
            events.c.logged_at.label("stored_at"),
            IS_CURRENT_ANALYSIS.label("latest"),
            IS_SIGNED_ANALYSIS.label("signed"),
            IS_OFFICIAL_ANALYSIS.label("official"),
        )
        .select_from(analyses.join(events, stored))
        .order_by(analyses.c.id)
    )


def _dimension(column: Expression) -> Query:
    return sa.select(column).distinct().order_by(column)


def _states() -> Query:
    """Those that lives are in, and those that a run-off or a study sees them enter."""
    entered = (Kind.RUNOFF.table.c.state, *Kind.EXPERIENCE.table.c["from_state", "to_state"])
    dead = sa.select(sa.cast(sa.literal(DEAD), sa.Text)).select_from(run_totals)
    states = sa.union(*map(sa.select, (run_totals.c.state, *entered)), dead).subquery("states")
    return _dimension(states.c.state)


def _snapshots() -> Query:
    return sa.select(
        snapshots.c.id.label("snapshot_id"),
        *snapshots.c["valuation_date", "portfolio", "version", "source"],
        *snapshots.c["rows_read", "policies", "rejected", "not_data", "loaded_at", "loaded_by"],
        LIVES,
    ).order_by(snapshots.c.id)
