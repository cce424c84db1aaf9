"""A run's results as they are read: worked out from its narrow rows, and from what it pinned.

A run with no `revision` was stored without the kinds of benefit, `in_claim` or each policy's basis.
The kinds are then null, and the other two follow from its inputs where they can.
"""

import operator
from functools import reduce

import sqlalchemy as sa

from valuation.model.policies import KNOWN, STATE_ANNUITY_PREFIX
from valuation.model.states import DEAD
from valuation.store.disclosure import Expression
from valuation.store.schema import (
    BY_KIND,
    PRESENT_VALUES,
    RESULTS,
    bases,
    policies,
    product_terms,
    products,
    reserves,
    run_bases,
    run_products,
    run_totals,
    runs,
    snapshots,
)

ZERO = sa.literal(0.0, sa.Double)
PRODUCT = sa.func.coalesce(reserves.c.product, policies.c.product)
STATE = sa.func.coalesce(reserves.c.state, policies.c.state)
_IN_FULL = runs.c.revision.is_not(None)

# The same sum, in the same order, as the engine's: the result has the same bits.
RESERVE = reserves.c.pv_benefits + reserves.c.pv_expenses - reserves.c.pv_premiums
RESULT_COLUMNS = (
    reserves.c.ended.is_(None).label("in_force"),
    *reserves.c[PRESENT_VALUES],
    RESERVE.label("reserve"),
    sa.func.coalesce(
        reserves.c.surrender_floor, sa.case((RESERVE > ZERO, RESERVE), else_=ZERO)
    ).label("reserve_floored"),
)
_STORED_KINDS = [sa.func.coalesce(reserves.c[name], ZERO) for name in BY_KIND[1:]]
# These too are added in the engine's order, so a policy with no annuity is left with exactly 0.
_ANNUITIES = reserves.c.pv_benefits - reduce(operator.add, _STORED_KINDS)
KIND_COLUMNS = tuple(
    sa.case((_IN_FULL, value)).label(name)
    for name, value in zip(BY_KIND, (_ANNUITIES, *_STORED_KINDS), strict=True)
)
STORED_IN_CLAIM = sa.case((_IN_FULL, reserves.c.in_claim.is_not(None)))


def json_text(cells: Expression, key: Expression | str, is_sqlite: bool) -> Expression:
    """One value of a JSON object."""
    if is_sqlite:
        path = f'$."{key}"' if isinstance(key, str) else '$."' + key + '"'
        return sa.func.json_extract(cells, path, type_=sa.Text)
    return sa.func.jsonb_extract_path_text(cells, key, type_=sa.Text)


def in_claim(is_sqlite: bool) -> Expression:
    """Whether a policy is in force and in a claim state: its product's, or one of its own."""
    own = sa.cast(json_text(policies.c.state_annuities, STATE, is_sqlite), sa.Double)
    claims = _is_claim_state(PRODUCT, STATE) | (sa.func.coalesce(own, ZERO) > ZERO)
    return sa.func.coalesce(STORED_IN_CLAIM, reserves.c.ended.is_(None) & claims, type_=sa.Boolean)


def basis_used() -> Expression:
    """The name of a policy's basis, as the run spells it."""
    stored = sa.select(bases.c.name).where(bases.c.id == reserves.c.basis_id)
    of_product = (
        sa.select(product_terms.c.text_value)
        .select_from(run_products.join(products).join(product_terms))
        .where(run_products.c.run_id == runs.c.id, products.c.name == PRODUCT)
        .where(product_terms.c.term == "basis")
        .correlate(runs, reserves, policies)
    )
    asked = sa.func.coalesce(policies.c.basis, of_product.scalar_subquery())
    only = (
        sa.select(sa.case((sa.func.count() == 1, sa.func.min(bases.c.name))))
        .select_from(run_bases.join(bases))
        .where(run_bases.c.run_id == runs.c.id)
    )
    spelt = (bases.c.name == asked, sa.func.lower(bases.c.name) == sa.func.lower(asked))
    found = (stored, only, *map(only.where, spelt))
    return sa.func.coalesce(runs.c.basis, *(query.scalar_subquery() for query in found))


def total_columns() -> list[Expression]:
    """What `run_totals`, joined to `runs`, shows of a product and state."""
    claims = _is_claim_state(run_totals.c.product, run_totals.c.state)

    def in_claims(name: str, whole: str) -> Expression:
        stored = run_totals.c[name]
        worked_out = sa.case((claims, run_totals.c[whole]), (~_has_state_annuities(), 0))
        return sa.func.coalesce(stored, worked_out, type_=stored.type).label(name)

    return [
        *run_totals.c["product", "state", "policies", "in_force", *RESULTS, *BY_KIND],
        in_claims("in_claim", "in_force"),
        in_claims("reserve_in_claim", "reserve"),
    ]


def _is_claim_state(product: Expression, state: Expression) -> Expression:
    """`Product.claim_states`, from the terms that the run pinned."""
    line, other, term = run_totals.alias("line"), product_terms.alias("other"), product_terms.c.term

    def starts(text: Expression, start: str) -> Expression:
        return sa.func.substr(text, 1, len(start)) == start

    has_annuity = sa.exists().where(
        other.c.product_id == products.c.id, starts(other.c.term, "annuity.")
    )
    ending = sa.func.substr(term, sa.func.length(term) - sa.func.length(line.c.state))
    pays_on_entry = starts(term, "lump_sum.multiple.") & (ending == "." + line.c.state)
    lines = (
        sa.select(*line.c["run_id", "product", "state"])
        .join(run_products, run_products.c.run_id == line.c.run_id)
        .join(products, products.c.id == run_products.c.product_id)
        .join(product_terms, product_terms.c.product_id == products.c.id)
        .where(products.c.name == line.c.product, line.c.state != DEAD)
        .where(product_terms.c.number_value > ZERO)
        .where((term == "annuity.multiple." + line.c.state) | (pays_on_entry & ~has_annuity))
    )
    return sa.tuple_(runs.c.id, product, state).in_(lines)


def _has_state_annuities() -> Expression:
    """Whether the run's snapshot may have a column that gives a policy its own claim states."""
    names: Expression = sa.cast(snapshots.c.contents, sa.Text)
    for known in (name for name in KNOWN if name.startswith(STATE_ANNUITY_PREFIX)):
        names = sa.func.replace(names, f'"{known}"', "")
    others = sa.func.replace(names, f'"{STATE_ANNUITY_PREFIX}', "") != names
    return sa.exists().where(snapshots.c.id == runs.c.snapshot_id, others)
