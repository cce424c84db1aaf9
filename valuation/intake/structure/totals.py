"""Control totals: a file's TOTAL rows, and the totals given with a load, against its rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from valuation.errors import Fault, InputError, suggest
from valuation.intake.sources.grid import LINE, UNCALCULATED
from valuation.intake.structure.header import Found, heading_key
from valuation.intake.structure.rows import THINGS

TOLERANCE = 0.005
COUNT = "policies"
# A figure that stands under no amount, as in "Total primas: 1.234,56". It must tie with one.
LOOSE = "an amount"

_COUNT_NAMES = (COUNT, "rows", "count", "polizas", "filas")
_WHOLE = "[0-9]+(?:[.,][0-9]{3})*"
_STATED_COUNT = rf"(?i)({_WHOLE}) ?{THINGS}\b|{THINGS}: ?({_WHOLE})|^({_WHOLE})$"
_STATED_AMOUNT = rf"(?:^|[\s:])({_WHOLE}[.,][0-9]{{2}}) ?€?$"
_SECTION = "section"
_CHECK = "Check that the extract is whole, and the total current"


def stated_cells(cells: pl.DataFrame, amounts: Sequence[Found]) -> pl.DataFrame:
    """Total rows with only their figures: the amounts as text, and a count of `policies`.

    A count stands in a column of names, alone or as in "TOTAL (1.200 pólizas)".
    """
    names = [found.name for found in amounts]
    labels = [name for name in ("policy_id", "product", "sex", "state") if name in cells.columns]
    counts = (pl.col(name).str.extract_groups(_STATED_COUNT).struct.unnest() for name in labels)
    count = pl.coalesce(map(pl.coalesce, counts)).str.replace_all("[.,]", "")
    loose = pl.coalesce(pl.col(name).str.extract(_STATED_AMOUNT) for name in labels)
    no_figure = rf"(?i)^\W*(total|sum)|^{UNCALCULATED}$"
    return cells.with_columns(
        pl.when(False).then(pl.exclude(LINE, *names)).name.keep(),
        *(pl.when(~pl.col(name).str.contains(no_figure)).then(name) for name in names),
        count.cast(pl.Float64, strict=False).alias(COUNT),
        (loose.str.replace_all("[.,]", "").cast(pl.Float64) / 100).alias(LOOSE),
    )


def given_totals(totals: Mapping[str, float], amounts: Sequence[Found]) -> dict[str, float]:
    """Totals by our column names. Each may be named by its heading too."""
    names = dict.fromkeys(_COUNT_NAMES, COUNT) | {
        heading_key(spelling): found.name
        for found in amounts
        for spelling in (found.heading.text, found.name)
    }
    for name in totals:
        if heading_key(name) not in names:
            remedy = suggest(name, [COUNT, *(found.name for found in amounts)])
            raise InputError.of("the source has no such amount to total", remedy, column=name)
    return {names[heading_key(name)]: total for name, total in totals.items()}


@dataclass
class Sums:
    """The sums of all the rows of data, accepted or not, between one total row and the next.

    `stated` has `line`, the amounts and the count of each total row.
    """

    stated: pl.DataFrame
    _parts: list[pl.DataFrame] = field(default_factory=list)

    @property
    def figures(self) -> list[str]:
        """The columns for which a total row gives a figure."""
        return [column.name for column in self.stated.drop(LINE) if column.is_not_null().any()]

    def add(self, policies: pl.DataFrame) -> None:
        """Count a batch of typed rows."""
        section = self.stated[LINE].search_sorted(policies[LINE]).alias(_SECTION)
        amounts = [pl.col(name).sum() for name in self.stated.drop(LINE, COUNT, LOOSE).columns]
        count = pl.len().cast(pl.Float64).alias(COUNT)
        self._parts.append(policies.group_by(section).agg(*amounts, count))

    def faults(self, given: Mapping[str, float]) -> Iterator[Fault]:
        """Each total that does not tie. A total row may be for the file or for its own section."""
        sections = pl.concat(self._parts).group_by(_SECTION).sum()
        whole = sections.sum().row(0, named=True)
        for name, total in given.items():
            if not _ties(total, whole[name]):
                yield _fault(name, total, whole[name], None)
        by_section = {row[_SECTION]: row for row in sections.iter_rows(named=True)}
        for place, row in enumerate(self.stated.iter_rows(named=True)):
            line, own = row.pop(LINE), by_section.get(place, whole)
            loose = row.pop(LOOSE)
            sums = [part[name] for part in (whole, own) for name in row]
            if loose is not None and not any(_ties(loose, summed) for summed in sums):
                problem = f"the total does not tie: no column of amounts comes to {loose:,.2f}"
                yield Fault(problem, _CHECK, line=line)
            for name, total in row.items():
                if not (total is None or _ties(total, whole[name]) or _ties(total, own[name])):
                    yield _fault(name, total, own[name], line)


def _ties(stated: float, summed: float) -> bool:
    # The second term allows for the rounding of a spreadsheet's own sum.
    return abs(stated - summed) <= TOLERANCE + 1e-13 * abs(summed)


def _fault(name: str, stated: float, summed: float, line: int | None) -> Fault:
    style = ",.0f" if name == COUNT else ",.2f"
    return Fault(
        f"the total does not tie: it is given as {stated:{style}}, and the rows come to "
        f"{summed:{style}}, a difference of {summed - stated:{style}}",
        _CHECK,
        line=line,
        column=name,
    )
