"""Projects like policies as pools, at a cost that hardly grows with their number.

Each member keeps its own birthday, due dates, amounts and changes of terms: see `pool_stretches`.
"""

import numpy as np

from valuation.engine.compiled import kernel, spliced
from valuation.engine.contract import contract_of, is_new_kind, no_kind
from valuation.engine.due_moments import uncancelled
from valuation.engine.kernels import Policies, contract_in
from valuation.engine.patterns import ALONE, NO_PERIOD, pattern_number, pattern_of, pool_kind
from valuation.engine.periods import Periods
from valuation.engine.pool_members import new_member, project_member
from valuation.engine.pool_stretches import (
    NODES,
    Pool,
    add_stretch,
    chart_stretch,
    new_pool,
    open_stretch,
    stand_in,
)
from valuation.engine.tables import Tables
from valuation.model.arrays import FloatArray, IntArray

#: Fewer policies than this are projected faster one by one.
LEAST_MEMBERS = 8
#: With more states than this, a pool's charts would take too much memory.
_WIDEST = 8


def project_pools(
    tables: Tables,
    policies: Policies,
    groups: IntArray,
    days: FloatArray,
    periods: Periods,
    totals: FloatArray,
) -> IntArray:
    """Add the policies that pools can take to their groups' `totals`. Return the others' rows."""
    if len(groups) < LEAST_MEMBERS or len(tables.width) > _WIDEST or len(periods.ends) > NO_PERIOD:
        return np.arange(len(groups))
    keys = np.empty((2, len(groups)), dtype=np.int64)
    _find_keys(tables, policies, groups, periods, days[-2], keys)
    rows = np.lexsort(keys)
    keys = keys.take(rows, axis=1)
    starts = np.flatnonzero(np.diff(keys, prepend=-2).any(axis=0))
    sizes = np.diff(starts, append=len(rows))
    pooled = (sizes >= LEAST_MEMBERS) & (keys[0, starts] != ALONE)
    if pooled.any():
        spans = np.column_stack([starts, starts + sizes])[pooled]
        _project(tables, policies, rows, spans, groups, days, periods, totals)
    return rows.compress(np.repeat(~pooled, sizes))


@kernel
def _find_keys(
    tables: Tables,
    policies: Policies,
    groups: IntArray,
    periods: Periods,
    last_day: float,
    keys: IntArray,
) -> None:
    """Each policy's pattern, and a number that rises whenever the kind changes."""
    last, kinds = no_kind(), 0
    for row in range(len(groups)):
        contract = contract_in(tables, policies, row)
        kinds += is_new_kind(last, pool_kind(tables, contract, groups[row]))
        keys[0, row], keys[1, row] = pattern_number(tables, contract, periods, last_day), kinds


@kernel
def _project(
    tables: Tables,
    policies: Policies,
    rows: IntArray,
    spans: IntArray,
    groups: IntArray,
    days: FloatArray,
    periods: Periods,
    totals: FloatArray,
) -> None:
    """Each of `spans` is the first and the end of a pool's members in `rows`."""
    pool = new_pool(tables, periods, len(days))
    room = new_member(tables, days, pool)
    for span in range(len(spans)):
        members = rows[spans[span, 0] : spans[span, 1]]
        leader = members[0]
        shape, sums = _open(tables, policies, members, periods, pool), totals[groups[leader]]
        for row in members:
            member = contract_in(tables, policies, row)
            project_member(tables, member, periods, days, pool, shape, sums, room)
        for stretch in range(shape[0]):
            for node in range(NODES):
                add_stretch(
                    tables, contract_in(tables, policies, leader), stretch, node, pool, sums
                )


@spliced
def _open(
    tables: Tables, policies: Policies, members: IntArray, periods: Periods, pool: Pool
) -> tuple[int, int]:
    """Chart the stretches of a pool. Return their number, and the period of the limiting age."""
    leader, share = members[0], 0.0
    for row in members:
        policy = policies.records[row]
        share = max(
            share, uncancelled(policy.premium_frequency), uncancelled(policy.annuity_frequency)
        )
    member, record = contract_in(tables, policies, leader), np.empty_like(policies.records[:1])
    pattern, count = pattern_of(tables, member, periods), 0
    first, end = pattern.settled, min(pattern.end, pattern.limit + 1)
    while first < end:
        last = end
        for change in (pattern.premium_end, pattern.cover_end):
            last = min(last, change) if change >= first else last
        pool.doubtful[:] = 0
        for node in range(NODES):
            stand_in(tables, member, periods, pattern.limit, first, node, record)
            life = contract_of(tables, record[0], policies.annuities, policies.claims, leader)
            chart_stretch(tables, life, periods, pattern.limit, (first, last), node, share, pool)
        sure = last
        while sure > first and pool.doubtful[sure] > 0:
            sure -= 1
        if sure > first:
            pool.spans[count, 0], pool.spans[count, 1] = first, sure
            open_stretch(tables, member, periods, count, pool)
            count += 1
        first = last + 1
    return count, pattern.limit
