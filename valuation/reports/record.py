"""All that is stored about one run, as its report needs it."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import polars as pl

from valuation.model.basis import Basis
from valuation.model.product import Product
from valuation.model.snapshot import Controls
from valuation.model.warning_order import Earlier

AGE_BAND_YEARS = 5


@dataclass(frozen=True)
class Act:
    """Who did something, and when, in UTC."""

    by: str
    at: datetime.datetime


@dataclass(frozen=True)
class SignOff:
    """`official` and `latest` are run ids, among the runs of this portfolio, date and purpose.

    `restates` is the approved version before this one, with its reserve. `recorded` is the digest
    of the last approval, if it took one, and `today` that of the same figures as they now stand.
    """

    prepared: Act
    approvals: Sequence[Act]
    official: int | None
    latest: int
    reason: str | None
    restates: tuple[int, float] | None
    recorded: str | None
    today: str | None

    @property
    def digest(self) -> str | None:
        """The digest to print."""
        return self.recorded or self.today

    @property
    def is_altered(self) -> bool:
        """Whether a figure has been changed since the approval, past the database's guards."""
        return self.digest != self.today


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the run pinned. Each basis and product comes with its version."""

    source: str
    snapshot_version: int
    controls: Controls
    bases: Sequence[tuple[Basis, int]]
    products: Sequence[tuple[Product, int]]
    code_version: str
    #: The interest that the run set for itself, and the columns that its purpose used.
    interest: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Stored:
    """An analysis: its name if it has one, its rows, and the definition stored with them.

    One that is not `signed` may be shown in place of one that was, which it then `displaces`.
    """

    kind: str
    name: str
    frame: pl.DataFrame
    definition: Mapping[str, Any]
    signed: bool
    displaces: bool
    #: See `RunRecord.watching`.
    read: list["Stored"] = field(default_factory=list, kw_only=True, repr=False)

    @property
    def rows(self) -> pl.DataFrame:
        """Its figures. A section that takes them is signed only if they are."""
        self.read.append(self)
        return self.frame

    @property
    def warnings(self) -> Sequence[str]:
        """What the analysis warned of."""
        return list(self.definition.get("warnings", ()))


@dataclass(frozen=True, eq=False)
class Comparison(Stored):
    """An analysis that starts from another run, whose `reserves` are by product.

    If another is now the official run of that earlier date, `replaced_by` has its id and reserve.
    `is_last_official` says that it starts from the official run before this one.
    """

    run_id: int
    date: datetime.date
    reserves: Mapping[str, float]
    replaced_by: tuple[int, float] | None
    is_last_official: bool


@dataclass(frozen=True, eq=False)
class RunRecord:
    """A run with its current `analyses`, oldest first, under the name of each kind's table.

    `totals` is by product and state. `ages` adds up the policies' own results afresh, by `sex` and
    `first_age` of a band. `synthetic` counts the policies so labelled.
    """

    run_id: int
    portfolio: str
    date: datetime.date
    purpose: str
    version: int
    written_at: datetime.datetime
    sign_off: SignOff
    inputs: Inputs
    warnings: Sequence[str]
    earlier_warnings: Earlier | None
    totals: pl.DataFrame
    ages: pl.DataFrame
    synthetic: int
    analyses: Mapping[str, Sequence[Stored]]

    def single(self, kind: str) -> Stored | None:
        """The analysis of a kind of which a run has at most one."""
        return next(iter(self.analyses[kind]), None)

    def by_name(self, kind: str) -> dict[str, Stored]:
        """The analyses of a kind that has names."""
        return {stored.name: stored for stored in self.analyses[kind]}

    def comparisons(self, kind: str) -> list[Comparison]:
        """Those of a kind between runs: any from the last official run, and then the newest."""
        found = [one for one in reversed(self.analyses[kind]) if isinstance(one, Comparison)]
        return sorted(found, key=lambda one: not one.is_last_official)

    def watching(self) -> tuple[Self, list[Stored]]:
        """The same record, and a list that gains each analysis whose rows are taken from it."""
        read: list[Stored] = []
        watched = {
            kind: [replace(one, read=read) for one in stored]
            for kind, stored in self.analyses.items()
        }
        return replace(self, analyses=watched), read

    def total(self, column: str) -> float:
        """One of `totals`, for the whole run."""
        return float(self.totals[column].sum())

    def has(self, column: str) -> bool:
        """Whether one of `totals` is known: an earlier release stored fewer."""
        return not self.totals[column].has_nulls()

    @property
    def gross_value(self) -> float:
        """The three present values added together: the scale that differences are judged on."""
        return sum(self.total(name) for name in ("pv_benefits", "pv_expenses", "pv_premiums"))

    @property
    def states(self) -> list[str]:
        """The states of all the bases, the living ones first."""
        spaces = [basis.states for basis, _ in self.inputs.bases]
        living = dict.fromkeys(name for space in spaces for name in space.living)
        return [*living, spaces[0].names[-1]]
