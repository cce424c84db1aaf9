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
    "ceded_claims": ("ceded pending claims and IBNR", "ceded", (Item.PENDING_CLAIMS, Item.IBNR)),
}
NO_ENTRIES = pl.DataFrame(
    schema={"account": pl.String, "debit": pl.Float64, "credit": pl.Float64}
    | {"description": pl.String, "entry": pl.Int64, "entry_date": pl.Date}
)
_CORRECTION = "Correction. "
#: An entry's description, and its two accounts in order. A positive amount debits the first.
_Entry = tuple[str, str, str]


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


def journal(
    provisions: Mapping[date, Booked], since: date, posted: pl.DataFrame, first_entry: int = 1
) -> pl.DataFrame:
    """The entries that a ledger of `provisions` needs on each date `since` one, and has not had.

    Where some are `posted` on a date already, these correct them. An entry has two rows, each with
    `account`, `debit`, `credit`, `description`, `entry` and `entry_date`.
    """
    rows: list[tuple[str, float, float, str, int, date]] = []
    for day in sorted(one for one in provisions if one >= since):
        entries, made = _due(provisions, day), posted.filter(entry_date=day)
        entries.subtract(_posted(made))
        for (words, *accounts), cents in entries.items():
            if cents:
                debited, credited = accounts if cents > 0 else reversed(accounts)
                shared = _CORRECTION * bool(made.height) + words, first_entry + len(rows) // 2, day
                amount = abs(cents) / 100
                rows += [(debited, amount, 0.0, *shared), (credited, 0.0, amount, *shared)]
    return pl.DataFrame(rows, NO_ENTRIES.schema, orient="row")


def _due(provisions: Mapping[date, Booked], day: date) -> Counter[_Entry]:
    entries = Counter[_Entry]()
    if earlier := [one for one in provisions if one < day]:
        for name, (balance, _, release), cents in provisions[max(earlier)].balances():
            _enter(entries, f"Release of the opening {name}", balance, release, cents)
    for name, (balance, charge, _), cents in provisions[day].balances():
        _enter(entries, f"Charge of the closing {name}", charge, balance, cents)
    return entries


def _posted(rows: pl.DataFrame) -> Counter[_Entry]:
    entries, lines = Counter[_Entry](), rows.select("account", "debit", "description").rows()
    for (debited, amount, words), (credited, *_) in zip(lines[::2], lines[1::2], strict=True):
        _enter(entries, words.removeprefix(_CORRECTION), debited, credited, round(100 * amount))
    return entries


def _enter(entries: Counter[_Entry], words: str, debited: str, credited: str, cents: int) -> None:
    if debited <= credited:
        entries[words, debited, credited] += cents
    else:
        entries[words, credited, debited] -= cents
