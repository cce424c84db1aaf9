"""What is particular to each publisher's mortality tables. A new one is a `Publisher` below."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from valuation.intake.rates.vocabulary import Other, Told
from valuation.intake.sources.grid import LINE, WIDTH, Grid, trimmed
from valuation.intake.spec.mapping import Quantity, Unit, Years
from valuation.intake.text.codes import BOTH, SEX_WORDS
from valuation.intake.text.spelling import fold, plain

_SIGNED_ROWS = 20


@dataclass(frozen=True)
class Publisher:
    """A layout, known by a `signature` in the sheet's name or the first rows, in plain lower case.

    The rest holds where the file and the mapping do not say otherwise.
    """

    name: str = ""
    #: Bars mark a whole cell. Any group named `sex` gives the table's sex.
    signature: str = ""
    #: The table serves only that sex.
    is_for_its_sex: bool = False
    #: Its years are past observations, of which the user chooses one.
    is_history: bool = False
    #: What years across the columns are.
    years_across: Years | None = None
    #: What it means by a "death rate" or a "rate of mortality".
    rates: Quantity | None = None
    unit: Unit | None = None
    #: What its figures are, where no word says.
    holds: Told | None = None
    #: Its marks for a figure that is not available.
    missing: tuple[str, ...] = ()
    #: Our columns' headings, where it has others that look like them.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: Characters that part its cells alike, where a header such as geo\time shows it.
    separators: str = ""
    #: Patterns in its cells, and what each stands for.
    rewrites: Mapping[str, str] = field(default_factory=dict)
    caution: str | None = None


PUBLISHERS = (
    Publisher(
        "the Human Mortality Database",
        r"\((?:period|cohort) [0-9]+x[0-9]+\)(?:,? (?P<sex>males|females))?",
        is_for_its_sex=True,
        is_history=True,
        rates=Quantity.CENTRAL_RATE,
        missing=(".",),
        rewrites={r"^([0-9]{4})-[0-9]{4}$": "${1}"},
    ),
    Publisher(
        "the Human Mortality Database, with no title",
        "^year age female male total",
        holds=Other.RATE,
    ),
    Publisher(
        "INE",
        r"\|funciones\||(?:sexo|edad) y funciones",
        is_history=True,
        years_across=Years.CALENDAR,
        rates=Quantity.CENTRAL_RATE,
        unit=Unit.PER_MILLE,
        missing=("..", "."),
    ),
    Publisher(
        "Eurostat",
        r"\bindic_de\b|demo_mlifetable",
        is_history=True,
        years_across=Years.CALENDAR,
        rates=Quantity.CENTRAL_RATE,
        missing=(":",),
        columns={"sex": "sex"},
        separators=",\t",
        rewrites={
            r"^([0-9.]+|:) [bcdefnprsuz]{1,3}$": "${1}",
            r"^([A-Z][A-Z0-9_]*):\S.*": "${1}",
            r"^geo\\.*": "geo",
            r"^T$": "Total",
            r"^M$": "Males",
        },
    ),
    Publisher(
        "INSEE",
        r"age atteint dans l.annee",
        years_across=Years.CALENDAR,
        rates=Quantity.CENTRAL_RATE,
        missing=("nd", "///"),
        caution="Its ages are those reached during the year, half a year less than exact ages on "
        "average, so the rates are light. INSEE's three-year tables go by exact age",
    ),
    Publisher(
        "the French annuity tables TGH05 and TGF05",
        r"\btg(?:05)?(?P<sex>[hf])(?:[ -]?05)?\b",
        years_across=Years.GENERATION,
    ),
)


def publisher_of(grid: Grid) -> tuple[Publisher, str | None]:
    """The publisher of a grid, which may be the nameless one, and any sex in its signature."""
    cells = (cell for row in grid.head.head(_SIGNED_ROWS).drop(LINE, WIDTH).rows() for cell in row)
    texts = list(filter(None, [grid.sheet, grid.title, *cells]))
    text = plain(f"{' '.join(texts)} |{'|'.join(texts)}|")
    for publisher in PUBLISHERS:
        if signed := re.search(publisher.signature, text):
            sex = SEX_WORDS.get(fold(signed.groupdict().get("sex") or BOTH))
            return publisher, None if sex == BOTH else sex
    return Publisher(), None


def as_published(grid: Grid, publisher: Publisher) -> Grid:
    """The grid with a publisher's own separators and codes resolved."""
    if not publisher.name:
        return grid
    joint = publisher.separators[-1:]
    is_split = bool(joint and grid.separator) and any(
        "\\" in cell for cell in grid.head.row(0)[2:] if cell
    )

    def resolved(batch: pl.DataFrame) -> pl.DataFrame:
        if is_split:
            line = pl.concat_str(pl.col(pl.String).fill_null(""), separator=joint)
            marks = list(publisher.separators)
            cells = batch.select(line.str.replace_many(marks, [joint]).str.split(joint)).to_series()
            batch = batch.select(LINE, pl.lit(None, pl.Int64).alias(WIDTH)).with_columns(
                trimmed(pl.lit(cells.list.get(n, null_on_oob=True))).alias(str(n))
                for n in range(max(cells.list.len(), default=0))
            )
        texts = pl.col(pl.String)
        for pattern, meaning in publisher.rewrites.items():
            texts = texts.str.replace(pattern, meaning)
        return batch.with_columns(texts)

    return grid.rewritten(resolved, f"The layout is that of {publisher.name}")
