"""A portfolio's provision by product and item: its policies' sums, and what is added to them."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from valuation.analysis.books import Products
from valuation.analysis.provisions.by_policy import (
    OF_POLICIES,
    ceded_column,
    gross_column,
    policy_items,
)
from valuation.analysis.provisions.pending import (
    outside_cover,
    pending_claims,
    refuse_unused,
    still_running,
)
from valuation.analysis.provisions.treaties import Cession, covered_by, yearly_annuity
from valuation.errors import InputError, suggest
from valuation.intake.text.codes import name_of
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.model.ibnr import Ibnr
from valuation.model.provision import SIDES, Item, ProvisionRules

_SCHEMA = pl.Schema(
    {"product": pl.String, "item": pl.String}
    | dict.fromkeys(SIDES, pl.Float64)
    | {"policies": pl.Int64}
)


@dataclass(frozen=True, eq=False)
class Provision:
    """`items` has `product`, `item`, `gross`, `ceded` and `net`, whose sums are what is booked.

    Its `policies` counts those that have some of the item, such as those where the floor binds.
    """

    items: pl.DataFrame
    warnings: tuple[str, ...]

    @property
    def gross(self) -> float:
        """The provision that is booked."""
        return float(self.items["gross"].sum())

    @property
    def ceded(self) -> float:
        """The reinsurers' share of it, which is an asset."""
        return float(self.items["ceded"].sum())

    @property
    def net(self) -> float:
        """The one less the other."""
        return self.gross - self.ceded

    def by_item(self) -> pl.DataFrame:
        """The items of all the products together."""
        counted = pl.when(pl.col("policies").count() > 0).then(pl.sum("policies"))
        return self.items.group_by("item", maintain_order=True).agg(pl.sum(*SIDES), counted)


@dataclass(frozen=True, eq=False)
class Tally:
    """What one book adds to a provision: `sums` by product, and what its rules met there.

    `found` and `valued` are numbers of pending claims. `counts` are by warning and subject.
    """

    sums: pl.DataFrame
    found: set[int]
    valued: set[int]
    counts: Counter[tuple[str, str]]


def with_names_of(
    rules: ProvisionRules, products: Collection[str], others: Collection[str] = ()
) -> ProvisionRules:
    """The rules, with each product spelt as it is known. A treaty may also name some `others`."""

    def spelt(name: str, known: Collection[str], key: str) -> str:
        if (found := name_of(name, known)) is None:
            remedy = suggest(name, products)
            raise InputError.of("the run has no such product", remedy, key=key, value=name)
        return found

    adjustments = tuple(
        one.model_copy(update={"product": spelt(one.product, products, f"adjustment.{n}.product")})
        for n, one in enumerate(rules.adjustment)
    )
    treaties = []
    for n, treaty in enumerate(rules.treaty):
        known, key = {*products, *others}, f"treaty.{n}.products"
        names = treaty.products and tuple(spelt(name, known, key) for name in treaty.products)
        treaties.append(treaty.model_copy(update={"products": names}))
    return rules.model_copy(update={"adjustment": adjustments, "treaty": tuple(treaties)})


def provide_for(
    policies: pl.DataFrame,
    values: pl.DataFrame,
    products: Products,
    basis: Basis,
    date: date,
    rules: ProvisionRules,
    other: pl.DataFrame | None = None,
) -> tuple[pl.DataFrame, Tally]:
    """One book's `policy_items`, and its tally."""
    claims = None if rules.pending is None else pending_claims(policies, basis, date, rules.pending)
    items = policy_items(policies, values, products, basis, date, rules, other, claims)
    counts = Counter(dict(_treaty_counts(policies, values, rules)))
    found = valued = pl.Series(dtype=pl.UInt32)
    if claims is not None:
        open_to_claim = ~items["in_claim"] & still_running(policies, basis, date)
        found, valued = claims["number"].drop_nulls(), claims["number"].filter(open_to_claim)
        doubted = outside_cover(policies, products, claims["claim_date"]) & open_to_claim
        counts["pending-outside-cover", ""] = int(doubted.sum())
    benefits = values["pv_benefits"]
    amounts = [name(item) for item in OF_POLICIES for name in (gross_column, ceded_column)]
    has = {str(item): pl.col(gross_column(item)) != 0 for item in OF_POLICIES}
    has[Item.ACTIVE_LIVES] = values["in_force"] & ~pl.col("in_claim")
    has[Item.CLAIMS_IN_PAYMENT] = pl.col("in_claim")
    figures = items.select(
        "product",
        *amounts,
        *(counted.cast(pl.Int64).alias(f"with {item}") for item, counted in has.items()),
        benefits=benefits,
        ceded_benefits=pl.col("ceded_share") * benefits,
    )
    return items, Tally(_added_up(figures), set(found), set(valued.drop_nulls()), counts)


def provision_of(tallies: Iterable[Tally], rules: ProvisionRules) -> Provision:
    """Add up the books. A pending claim that none of them could value is refused."""
    parts = list(tallies)
    if rules.pending is not None:
        found, valued = (set[int]().union(*sets) for sets in zip(*map(_claims, parts), strict=True))
        refuse_unused(rules.pending, found, valued)
    sums = _added_up(pl.concat(part.sums for part in parts))
    if rules.ibnr is not None and rules.ibnr.method != "delay":
        sums = _with_estimate(sums, rules.ibnr)
    handling = rules.handling.share if rules.handling else 0.0
    rows = []
    for own in sums.iter_rows(named=True):
        name = own["product"]
        amounts = {item: (own[gross_column(item)], own[ceded_column(item)]) for item in OF_POLICIES}
        to_settle = amounts[Item.PENDING_CLAIMS][0] / 2 + amounts[Item.IBNR][0]
        by_hand = sum(one.amount for one in rules.adjustment if one.product == name)
        amounts |= {Item.HANDLING: (handling * to_settle, 0.0), Item.ADJUSTMENT: (by_hand, 0.0)}
        rows += [
            (name, str(item), gross + 0.0, ceded, gross - ceded + 0.0, own.get(f"with {item}"))
            for item, (gross, ceded) in amounts.items()
        ]
    counts = sum((part.counts for part in parts), Counter[tuple[str, str]]())
    warnings = [
        coded(code, name=name, count=count) for (code, name), count in counts.items() if code
    ]
    warnings += [
        coded("treaty-idle", name=one.name) for one in rules.treaty if not counts["", one.name]
    ]
    return Provision(pl.DataFrame(rows, _SCHEMA, orient="row"), tuple(warnings))


def rossp_41(ibnr: Ibnr) -> float | None:
    """The number of late claims times their mean cost, from the last three years; if given."""
    if ibnr.late_claims is None:
        return None
    count = sum(ibnr.late_claims) * (ibnr.premiums_now or 0) / sum(ibnr.premiums or ())
    cost = (ibnr.reported_mean_cost_now or 0) * sum(ibnr.late_mean_cost or ())
    return count * cost / sum(ibnr.reported_mean_cost or ())


def _with_estimate(sums: pl.DataFrame, ibnr: Ibnr) -> pl.DataFrame:
    """An IBNR for the whole book is shared out, and ceded, as its reported claims are.

    With no reported claim, it goes as the benefits of all the policies do.
    """
    gross, ceded = (
        sums.select(pl.sum_horizontal(name(Item(one)) for one in sorted(set(ibnr.of)))).to_series()
        for name in (gross_column, ceded_column)
    )
    factor, total = ibnr.share, rossp_41(ibnr)
    if total is not None:
        if gross.sum() <= 0:
            gross, ceded = sums["benefits"], sums["ceded_benefits"]
        if gross.sum() <= 0:
            gross = gross * 0 + 1
        factor = total / float(gross.sum())
    if ibnr.last_provision is not None:
        factor *= max(1, (ibnr.last_outcome or 0) / ibnr.last_provision)
    uncounted = pl.lit(None, pl.Int64).alias(f"with {Item.IBNR}")
    return sums.with_columns(uncounted, ibnr=gross * factor, ceded_ibnr=ceded * factor)


def _treaty_counts(
    policies: pl.DataFrame, values: pl.DataFrame, rules: ProvisionRules
) -> Iterator[tuple[tuple[str, str], int]]:
    """Under no code, the policies that each treaty takes a share of."""
    shares = Cession.of(policies, rules.treaty).shares
    for treaty, share in zip(rules.treaty, shares, strict=True):
        yield ("", treaty.name), int((share > 0).sum())
        if treaty.retention is not None:
            covered = (covered_by(treaty, policies) & (values["pv_benefits"] > 0)).to_numpy()
            yield (
                ("surplus-no-annuity", treaty.name),
                int((covered & (yearly_annuity(policies) == 0)).sum()),
            )


def _claims(tally: Tally) -> tuple[set[int], set[int]]:
    return tally.found, tally.valued


def _added_up(figures: pl.DataFrame) -> pl.DataFrame:
    """A running sum keeps to the rows' order, so the same provision has the same bits again."""
    return figures.group_by("product").agg(pl.all().cum_sum().last()).sort("product")
