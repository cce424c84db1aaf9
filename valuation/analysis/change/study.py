"""What an experience study asks for: its groups, its weight and its confidence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import polars as pl

from valuation.analysis.ageing import whole_months
from valuation.analysis.books import Products, column, in_claim
from valuation.analysis.change.pairs import KEPT
from valuation.analysis.runoff.derived_groups import BAND_YEARS, DERIVED, with_derived
from valuation.errors import FAULTS_SHOWN, Fault, InputError, suggest

BY_SEX_AND_AGE = ("sex", "age_band")
#: The groups that are worked out, where the policies have no column of that name.
WORKED_OUT = (*DERIVED, "policy_year", "claim_duration", "period", "basis")
WEIGHT = f"{KEPT}weight"
_SPELLINGS = {"duration": "claim_duration"}
#: Such as 12.000, which is twelve in one country and twelve thousand in another.
_AMBIGUOUS = r"^[1-9]\d{0,2}\.\d{3}$"


@dataclass(frozen=True)
class Study:
    """Rows are by transition and `group_by`. With a `weight`, that column takes a life's place."""

    band_years: int = BAND_YEARS
    confidence: float = 0.95
    group_by: tuple[str, ...] = BY_SEX_AND_AGE
    weight: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.confidence < 1:
            remedy = "Give a number between 0 and 1, such as 0.95"
            problem = "it is not a level of confidence"
            raise InputError.of(problem, remedy, value=f"{self.confidence}")
        for name in self.group_by:
            if self.group_by.count(name) > 1:
                raise InputError.of("a group is named twice", "Name it once", value=name)

    @classmethod
    def of(
        cls, band_years: int, confidence: float, group_by: Sequence[str], weight: str | None
    ) -> Self:
        """With no groups, by sex and age band."""
        return cls(band_years, confidence, tuple(group_by) or BY_SEX_AND_AGE, weight)

    @property
    def labels(self) -> list[str]:
        """The columns that hold the groups while the study is made."""
        return [label(name) for name in self.group_by]


def label(name: str) -> str:
    """Where a policy's column stands, so that the user's names never meet ours."""
    return f"{KEPT}by {name}"


def in_order(rows: pl.DataFrame, groups: Sequence[str]) -> Iterator[pl.Expr]:
    """What to sort groups by. Text goes by any number that starts it, so age 100 follows 99."""
    for name in groups:
        group = pl.nth(rows.columns.index(name))
        if rows.schema[name] == pl.String:
            yield group.str.extract(r"^(\d+)").cast(pl.Float64, strict=False)
        yield group


def worked_out(name: str) -> str | None:
    """The one of `WORKED_OUT` that a name means, if any.

    >>> worked_out("Policy year"), worked_out("duration"), worked_out("region")
    ('policy_year', 'claim_duration', None)
    """
    plain = "_".join(name.lower().replace("-", " ").split())
    plain = _SPELLINGS.get(plain, plain)
    return plain if plain in WORKED_OUT else None


def labelled(
    book: pl.DataFrame, basis: str, products: Products, span: tuple[date, date], study: Study
) -> pl.DataFrame:
    """The opening policies with the study's `labels` and `WEIGHT`, as they stand at the opening."""
    day = pl.lit(span[0])
    dated = with_derived(
        book.select("birth_date", "issue_date"), DERIVED, span[0], study.band_years
    )
    groups: dict[str, pl.Expr] = {name: pl.lit(dated[name]) for name in DERIVED} | {
        "policy_year": whole_months(pl.col("issue_date"), day) // 12 + 1,
        "claim_duration": pl.when(in_claim(products)).then(
            whole_months(column(book, "claim_date"), day) // 12
        ),
        "period": pl.lit(span[1]),
        "basis": pl.lit(basis),
    }

    def given(name: str) -> pl.Expr:
        if label(name) in book:
            return pl.col(label(name))
        if meant := worked_out(name):
            return groups[meant]
        if name not in book:
            remedy = suggest(name, [*book.columns, *WORKED_OUT])
            raise InputError.of("the policies have no such column", remedy, value=name)
        return pl.col(name)

    book = book.with_columns(given(name).alias(label(name)) for name in study.group_by)
    if study.weight is None:
        return book.with_columns(pl.lit(1.0).alias(WEIGHT))
    cells = book.with_columns(given(study.weight).alias(WEIGHT))[WEIGHT]
    return book.with_columns(_amounts(cells, book["policy_id"], study.weight))


def _amounts(cells: pl.Series, policies: pl.Series, name: str) -> pl.Series:
    """A blank is 0, as it is in a policy's own amounts."""
    texts = cells.cast(pl.String).str.strip_chars()
    amounts = texts.cast(pl.Float64, strict=False)
    wrong = ~(amounts.is_finite() & (amounts >= 0)).fill_null(False)
    if cells.dtype == pl.String:
        wrong |= texts.str.contains(_AMBIGUOUS)
    if (rows := (wrong & texts.is_not_null()).arg_true()).len():
        problem = "a weight must be a plain number, of 0 or more"
        remedy = "Weigh by an amount such as annuity, or write this column as in 12000.50"
        faults = (
            Fault(problem, remedy, policy_id=policies[row], column=name, value=texts[row])
            for row in rows.head(FAULTS_SHOWN)
        )
        raise InputError(faults, len(rows))
    return amounts.fill_null(0)
