"""The entries that take a ledger from one provision to the next, in whole cents.

A period releases the whole opening balance, and charges the whole closing one. The reinsurers'
share is an asset with entries of its own.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from valuation.model.accounts import GOES_WITH, Accounts
from valuation.model.provision import Item

_ACTIVE = (Item.ACTIVE_LIVES, Item.FLOOR, Item.OTHER_BASIS)
#: Each key of `Accounts`: its name in a description, and the side and the items that it holds.
_BALANCES = {
    "mathematical": ("mathematical provision", "gross", _ACTIVE),
    "claims_in_payment": ("claims in payment", "gross", (Item.CLAIMS_IN_PAYMENT,)),
    "adjustment": ("adjustments", "gross", (Item.ADJUSTMENT,)),
    "pending": ("pending claims", "gross", (Item.PENDING_CLAIMS,)),
    "ibnr": ("IBNR", "gross", (Item.IBNR,)),
    "handling": ("claim-handling costs", "gross", (Item.HANDLING,)),
    "ceded_mathematical": ("ceded mathematical provision", "ceded", _ACTIVE),
    "ceded_claims_in_payment": ("ceded claims in payment", "ceded", (Item.CLAIMS_IN_PAYMENT,)),
    "ceded_claims": ("ceded pending and late claims", "ceded", (Item.PENDING_CLAIMS, Item.IBNR)),
}
_SCHEMA = pl.Schema(
    {"account": pl.String, "debit": pl.Float64, "credit": pl.Float64, "description": pl.String}
    | {"entry": pl.Int64, "entry_date": pl.Date}
)
#: What an entry does, to which balance; the account that it debits, and the one that it credits.
_Entry = tuple[str, str, str, str]


@dataclass(frozen=True, eq=False)
class Booked:
    """A provision's `items`, and the accounts that it is booked in."""

    items: pl.DataFrame
    accounts: Accounts

    def balances(self) -> Iterator[tuple[str, tuple[str, str, str], int]]:
        """Each balance's name, accounts and credit in cents. An asset's is negative."""
        amounts = dict.fromkeys(_BALANCES, 0.0)
        for key, (_, side, items) in _BALANCES.items():
            parent = GOES_WITH.get(key, key)
            under = parent if self.accounts.of(parent) == self.accounts.of(key) else key
            amount = float(self.items.filter(pl.col("item").is_in(items))[side].sum())
            amounts[under] += -amount if side == "ceded" else amount
        for key, amount in amounts.items():
            yield _BALANCES[key][0], self.accounts.of(key), round(100 * round(amount, 2))


def journal(ledger: Mapping[date, Booked], day: date, provision: Booked) -> pl.DataFrame:
    """The entries that put `provision` on `day`, in a `ledger` that holds others, by their dates.

    Where the ledger has that date or a later one already, the entries correct what it holds. There
    are two rows for each: `account`, `debit`, `credit`, `description`, `entry` and `entry_date`.
    """
    amended = {**ledger, day: provision}
    rows: list[tuple[str, float, float, str, int, date]] = []
    for when in sorted(later for later in amended if later >= day):
        entries = _entries(amended, when)
        entries.subtract(_entries(ledger, when))
        for (action, name, *accounts), cents in entries.items():
            if cents:
                debited, credited = accounts if cents > 0 else reversed(accounts)
                words = f"Correction of the {action.lower()}" if when in ledger else action
                shared = f"{words}: {name}", len(rows) // 2 + 1, when
                amount = abs(cents) / 100
                rows += [(debited, amount, 0.0, *shared), (credited, 0.0, amount, *shared)]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _entries(ledger: Mapping[date, Booked], day: date) -> Counter[_Entry]:
    """The cents of each entry on one of a ledger's dates. It has none on any other."""
    entries = Counter[_Entry]()
    if day in ledger:
        if earlier := [one for one in ledger if one < day]:
            for name, (balance, _, release), cents in ledger[max(earlier)].balances():
                entries["Release of the opening balance", name, balance, release] += cents
        for name, (balance, charge, _), cents in ledger[day].balances():
            entries["Charge of the closing balance", name, charge, balance] += cents
    return entries
