"""Reads an in-force extract in two passes, and accounts for every row.

The first pass takes the census from which the conventions are decided. The second converts and
checks. Rows wait in a spool between the two, so memory does not grow with the file.
"""

import datetime
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.cells.conventions import Known, decide
from valuation.intake.cells.conversion import Converter, Survey, as_error
from valuation.intake.limits import MAX_REJECTS, check_limit
from valuation.intake.opening import open_grid
from valuation.intake.policies.checks import row_faults
from valuation.intake.policies.columns import (
    EXTRA_PREFIX,
    namesakes,
    policy_shape,
)
from valuation.intake.policies.french import in_french
from valuation.intake.policies.plan import Plan, plan_columns
from valuation.intake.policies.purposes import purpose_decisions
from valuation.intake.policies.repeats import repeat_faults
from valuation.intake.policies.spool import Spool, spool
from valuation.intake.sources.grid import LINE, Grid, as_written
from valuation.intake.sources.sql import SqlSource, sql_grid
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.structure.currencies import Currencies
from valuation.intake.structure.rows import FILTERED, MISFIT, Account, data_rows
from valuation.intake.structure.totals import COUNT, LOOSE, Sums, given_totals, stated_cells
from valuation.intake.tables import renamings
from valuation.intake.text.spelling import listed
from valuation.model.covers import further_covers
from valuation.model.kinds import Kind
from valuation.model.policies import KNOWN
from valuation.model.snapshot import REJECT_SCHEMA, Controls, Extract

_FAULTS_KEPT = 1000


@contextmanager
def read_policies(
    source: Path | SqlSource,
    *,
    date: datetime.date,
    mapping: SourceMapping | None = None,
    allow_rejects: bool = False,
    totals: Mapping[str, float] | None = None,
    products: Collection[str] | None = None,
    states: Collection[str] | None = None,
) -> Iterator[Extract]:
    """The checked policies in force at `date`, which can be read while the context is open.

    `totals` are control totals by amount column, or for the number of `policies`. `products` and
    `states` are the known names; with none, any name is taken. A faulty row raises InputError,
    with every other, unless `allow_rejects`. A total that does not tie always does.
    """
    mapping = mapping or SourceMapping()
    known = {Kind.NAME: products or (), Kind.STATE: states or ()}
    with spool() as texts, spool() as accepted:
        with _open(source, mapping) as grid:
            plan = plan_columns(grid, mapping, states or ())
            given = given_totals(totals or {}, plan.amounts)
            surveyed = _survey(plan, known, texts)
        sifted = _sift(plan, surveyed, date, texts, accepted, allow_rejects)
        untied = InputError(surveyed.sums.faults(given)).in_file(grid.name).faults
        if untied or (sifted.rejected and not (allow_rejects and sifted.accepted)):
            refused = as_error(sifted.rejects, grid.name).faults
            raise InputError([*untied, *refused], len(untied) + sifted.faults)
        ties = [f"Totals given tie: {', '.join(given)}"] if given else []
        controls = Controls(
            read=surveyed.account.read,
            accepted=sifted.accepted,
            rejected=sifted.rejected,
            not_data=surveyed.account.not_data,
            totals={name: round(total, 4) for name, total in sifted.totals.items()},
            decisions=(*surveyed.decisions, *ties),
            further_covers=further_covers(lambda: accepted.select("policy_id")),
        )
        keys = mapping.model_dump(mode="json", exclude_defaults=True)
        yield Extract(
            grid.file, accepted.__iter__, controls, sifted.rejects, keys, plan.for_purposes
        )


@dataclass(frozen=True)
class _Surveyed:
    """What the first pass found. `output` gives each stored column's name while it is read."""

    account: Account
    convert: Converter
    sums: Sums
    output: dict[str, str]
    decisions: tuple[str, ...]


@dataclass
class _Sifted:
    """What the second pass found. `rejects` may hold only the first of the `faults`."""

    accepted: int = 0
    rejected: int = 0
    faults: int = 0
    totals: dict[str, float] = field(default_factory=dict)
    rejects: pl.DataFrame = field(default_factory=REJECT_SCHEMA.to_frame)


def _open(source: Path | SqlSource, mapping: SourceMapping) -> AbstractContextManager[Grid]:
    if isinstance(source, SqlSource):
        return sql_grid(source)
    return nullcontext(open_grid(Path(source), in_french(policy_shape(mapping)), mapping))


def _survey(plan: Plan, known: Known, texts: Spool) -> _Surveyed:
    grid, columns, account = plan.grid, plan.columns, Account()
    survey, currencies = Survey(columns, grid), Currencies(grid, plan.header, plan.mapping)
    empty = {found.name for found in columns if not found.heading.text}
    for rows in data_rows(grid, plan.header, plan.mapping, account):
        currencies.check(rows)
        cells = plan.cells(rows)
        survey.add(cells)
        texts.add(cells)
        empty = {name for name in empty if cells[name].null_count() == cells.height}

    # A total row is for the whole source, so it cannot tie with a part.
    filtered = account.set_aside[FILTERED] > 0
    total_rows = pl.concat([rows.clear(), *([] if filtered else account.totals)])
    total_cells = stated_cells(plan.cells(total_rows), plan.amounts)
    survey.add(total_cells)
    conventions = decide(columns, survey.census(), grid, plan.mapping, known)
    width = len(plan.header.headings)
    stated, faults = Converter(plan.amounts, conventions, width)(total_cells)
    if not faults.is_empty():
        raise as_error(faults, grid.name)

    names = [found.name for found in columns if found.name not in empty]
    ours = [name for name in KNOWN if name in names or name == "policy_id"]
    output = {name.removeprefix(EXTRA_PREFIX): name for name in [*ours, *names]}
    own = [shown for shown, name in output.items() if name != shown]
    said = [
        *grid.decisions,
        *renamings([found for found in plan.found if not found.name.startswith(EXTRA_PREFIX)]),
        *[f"Your own columns, kept as text: {listed(own, 50)}"] * bool(own),
        *namesakes(own, names),
        *purpose_decisions(plan.for_purposes, own),
        *account.decisions,
        *conventions.decisions,
    ]
    sums = Sums(stated.with_columns(total_cells[COUNT, LOOSE]))
    if sums.figures:
        said.append(f"Total rows tie: {', '.join(sums.figures)}")
    elif account.totals:
        reason = "rows are filtered" if filtered else "they give no figure under an amount"
        said.append(f"Total rows are not checked, since {reason}")
    return _Surveyed(account, Converter(columns, conventions, width), sums, output, tuple(said))


def _sift(
    plan: Plan,
    surveyed: _Surveyed,
    date: datetime.date,
    texts: Spool,
    accepted: Spool,
    allow_rejects: bool,
) -> _Sifted:
    columns = plan.columns
    headings = {"policy_id": ""} | {f.name: f.heading.text or f.name for f in columns}
    repeats = repeat_faults(texts, surveyed.convert, headings)
    sifted = _Sifted(totals={found.name: 0.0 for found in plan.amounts})
    for cells in texts:
        policies, faults = surveyed.convert(cells)
        if plan.mapping.number_rows:
            policies = policies.with_columns(cells["policy_id"])
        surveyed.sums.add(policies)
        repeated = repeats.join(cells.select(LINE), on=LINE, how="semi", maintain_order="left")
        faults = pl.concat([faults, row_faults(policies, cells, columns, date), repeated])
        if not faults.is_empty():
            policies = policies.join(faults, on=LINE, how="anti", maintain_order="left")
            sifted.faults += faults.height
            if allow_rejects:
                check_limit(sifted.faults, MAX_REJECTS, "faults", plan.grid.name, "Mend the source")
            if allow_rejects or sifted.rejects.height < _FAULTS_KEPT:
                sifted.rejects = pl.concat([sifted.rejects, _rejects(faults, cells)])
        sifted.accepted += policies.height
        sifted.rejected += cells.height - policies.height
        for name in sifted.totals:
            sifted.totals[name] += float(policies[name].sum())
        if not policies.is_empty():
            accepted.add(policies.select(pl.col(n).alias(s) for s, n in surveyed.output.items()))
    return sifted


def _rejects(faults: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    """Faults with their policy, and its row's text as a JSON object."""
    texts = [
        as_written(pl.col(name)).alias(name.replace(EXTRA_PREFIX, "source ", 1))
        for name in cells.columns
        if name not in (LINE, MISFIT)
    ]
    rows = cells.join(faults, on=LINE, how="semi").select(
        LINE, as_written(pl.col("policy_id")), row=pl.struct(texts).struct.json_encode()
    )
    rejects = faults.join(rows, on=LINE, maintain_order="left").sort(LINE, maintain_order=True)
    return rejects.select(REJECT_SCHEMA.names())
