"""Tells a table's data from its titles, blank rows, notes and totals, and counts them all."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from valuation.errors import InputError
from valuation.intake.limits import MAX_ROWS, check_limit
from valuation.intake.sources.grid import LINE, STORED, WIDTH, Grid, as_written
from valuation.intake.spec.mapping import Cell, SourceMapping
from valuation.intake.spec.shape import AGES, NUMERIC
from valuation.intake.structure.header import Header, Heading, heading_named
from valuation.intake.text.spelling import listed
from valuation.model.kinds import Kind

# The number of cells in a row that has more or fewer than the header, and otherwise null.
MISFIT = "misfit"
TOTAL = "total"
FILTERED = "left out by a filter"

_ROLE = "role"
_LINES_NAMED = 5
_VALUE = rf"^(?:[{STORED}\[(<>≥+-]|[Dd]e)?\s*[0-9]"
THINGS = "(?:p[oó]lizas|policies|registros|records|filas|rows|polices|contrats|lignes)"
_TOTAL = (
    r"(?i)^\W*(((grand?|sub|suma)[ -]?)?(total(es|s)?|sumas?|sum)\b|"
    rf"(n[uú]m(ero|\.)?|n[º°o]\.?|number|nombre) (de |of )?{THINGS}\b|"
    rf"[0-9][0-9.,]* {THINGS}( (affected|selected|afectadas|exportad[oa]s|exported))?\W*$)"
)
_NOTE = (
    r"(?i)^(#(\s|#|$|\p{L}{2,}[\s:])|©|//|```|[-=_*]{3,}|\*+\s*\p{L}|\(\S\)\s*\p{L}|sep=|"
    r"(fuentes?|sources?|notas?|notes?|generad\w+|generated|exportad\w+|exported|elaboraci\w+|"
    r"confiden\w+|champ|lecture|observaciones|usuario|fecha|fin|end|eof)([\s:]|$))"
)
_AFTER_COMMA = r"^(?:[1-9]|[0-9]{2,3}(?:\.[0-9]+)?)(?: ?€)?$"
_PROSE = r"\p{L}{2}.*[\s:].*\p{L}{2}|:$"
_SENTENCE = r"(\p{L}+\W+){3}\p{L}"


@dataclass
class Account:
    """What became of the rows below and above the header. `totals` holds the total rows."""

    read: int = 0
    set_aside: Counter[str] = field(default_factory=Counter)
    lines: dict[str, list[int]] = field(default_factory=dict)
    totals: list[pl.DataFrame] = field(default_factory=list)

    @property
    def not_data(self) -> int:
        """The number of rows that are not data."""
        return self.set_aside.total()

    @property
    def decisions(self) -> list[str]:
        """Which rows are not data, and why."""
        return [
            f"Not data ({role}): line{'s' * (count > 1)} {', '.join(map(str, self.lines[role]))}"
            + (f" and {count - _LINES_NAMED:,} more" if count > _LINES_NAMED else "")
            for role, count in self.set_aside.items()
        ]

    def record(self, rows: pl.DataFrame) -> None:
        """Count rows that are not data, by their role."""
        for (role,), group in rows.group_by(_ROLE, maintain_order=True):
            self.set_aside[role] += group.height
            lines = self.lines.get(role, []) + group[LINE].head(_LINES_NAMED).to_list()
            self.lines[role] = lines[:_LINES_NAMED]
            if role == TOTAL:
                self.totals.append(group.drop(_ROLE))


def comparable(cells: pl.Expr) -> pl.Expr:
    """Cells as a filter or a code compares them: with no case, accent, ".0" or midnight."""
    plain = as_written(cells).str.normalize("NFKD").str.to_lowercase()
    return plain.str.replace_all(r"\p{Mn}|\.0+$| 00:00:00(\.0+)?$", "").fill_null("")


def as_comparable(values: Sequence[Cell]) -> list[str]:
    """A mapping's values, in the form of `comparable`."""
    texts = pl.Series([str(value).strip() for value in values], dtype=pl.String)
    return pl.select(comparable(pl.lit(texts))).to_series().to_list()


def data_rows(
    grid: Grid,
    header: Header,
    mapping: SourceMapping,
    account: Account,
    *,
    may_be_empty: bool = False,
) -> Iterator[pl.DataFrame]:
    """Batches of `line`, `misfit` and a column for each heading. Other rows go to `account`."""
    filters = {
        _filtered_heading(name, header, grid): wanted if isinstance(wanted, tuple) else (wanted,)
        for name, wanted in mapping.filters.items()
    }
    seen: dict[Heading, dict[str, None]] = {heading: {} for heading in filters}
    widths = _widths(grid, header, mapping)
    for batch in grid.batches():
        rows = _to_width(batch.filter(pl.col(LINE) != header.line), header, widths)
        account.read += rows.height
        check_limit(account.read, MAX_ROWS, "rows", grid.name, "Split it into portfolios")
        aside = _not_data(rows, header, grid)
        if not aside.is_empty():
            account.record(aside)
            rows = rows.join(aside, on=LINE, how="anti", maintain_order="left")
        for heading, wanted in filters.items():
            cells = pl.col(heading.position)
            values = rows.select(
                as_written(cells).drop_nulls().unique(maintain_order=True).head(30)
            )
            seen[heading] |= dict.fromkeys(values.to_series())
            kept = comparable(cells).is_in(as_comparable(wanted))
            account.record(rows.filter(~kept).with_columns(pl.lit(FILTERED).alias(_ROLE)))
            rows = rows.filter(kept)
        if not rows.is_empty():
            yield rows
    if account.read == account.not_data and (any(seen.values()) or not may_be_empty):
        held = "; ".join(f"{h.text} holds {listed(list(v))}" for h, v in seen.items() if v)
        raise InputError.of(
            "no row passes the filters" if held else "there are no rows of data below the header",
            f"Correct them: {held}" if held else "Check the export",
            file=grid.name,
        )


def _filtered_heading(name: str, header: Header, grid: Grid) -> Heading:
    ours = [found.heading for found in header.found if found.name == name]
    try:
        return ours[0] if ours else heading_named(name, header.headings, f"filters.{name}")
    except InputError as error:
        raise error.in_file(grid.name) from None


def _widths(grid: Grid, header: Header, mapping: SourceMapping) -> tuple[int, int]:
    """The fewest and the most cells that a row of a text file may have."""
    most = len(header.headings)
    named = max((int(h.position) + 1 for h in header.headings if h.text), default=most)
    rows = grid.head.filter(pl.col(LINE) > header.last_line, pl.col(WIDTH) >= max(named, 2))
    # A separator may end each row but the header, unless commas in numbers explain the extra cell.
    if not rows.is_empty() and (rows[WIDTH] > most).sum() > rows.height / 2:
        split_number = pl.any_horizontal(
            pl.col(str(n)).str.contains(r"^[0-9.]+$")
            & pl.col(str(n + 1)).str.contains(_AFTER_COMMA)
            for n in range(most)
        )
        longer = rows.filter(pl.col(WIDTH) > most)
        most += grid.separator != "," or longer.filter(split_number).height < longer.height
    return 0 if mapping.short_rows else named, most


def _to_width(batch: pl.DataFrame, header: Header, widths: tuple[int, int]) -> pl.DataFrame:
    """A batch with just the header's columns, and a mark on each row that does not fit them."""
    positions = [heading.position for heading in header.headings]
    beyond = [name for name in batch.columns if name not in (LINE, WIDTH, *positions)]
    width = pl.col(WIDTH)
    misfit = pl.any_horizontal(
        ~width.is_between(*widths), *(pl.col(n).is_not_null() for n in beyond)
    )
    return batch.select(
        LINE,
        pl.when(misfit).then(width).alias(MISFIT),
        *(
            pl.col(name) if name in batch.columns else pl.lit(None, pl.String).alias(name)
            for name in positions
        ),
    )


def _not_data(rows: pl.DataFrame, header: Header, grid: Grid) -> pl.DataFrame:
    """The rows that are not data, each with its role. A doubtful row is data, and so is checked."""
    needed = [found for found in header.found if found.column.required]
    keys = [f for f in needed if f.column.kind in (Kind.DATE, Kind.INTEGER, *AGES)]
    numeric = [found for found in header.found if found.column.kind in NUMERIC]
    anchors = [pl.col(f.heading.position) for f in keys or numeric[:1] or header.found]
    cells = [pl.col(heading.position) for heading in header.headings]
    valued = [anchor.str.contains(_VALUE).fill_null(False) for anchor in anchors]
    complete = pl.all_horizontal(
        *valued, *(pl.col(found.heading.position).is_not_null() for found in needed)
    )
    above = pl.col(LINE) <= header.last_line
    suspects = rows.filter(~complete | above)
    if suspects.is_empty():
        return suspects
    if len(keys) > 1 and not (early := suspects.filter(above & complete)).is_empty():
        raise InputError.of(
            "this row looks like data, but stands above the header",
            "Move the header to the top",
            file=grid.name,
            line=early[LINE][0],
        )

    lead = pl.coalesce(cells)
    filled = pl.sum_horizontal(cell.is_not_null() for cell in cells)
    numbers = pl.sum_horizontal(cell.str.contains(_VALUE) for cell in cells)
    repeats = [pl.col(f.heading.position) == f.heading.text for f in header.found]
    totalled = pl.any_horizontal(cell.str.contains(_TOTAL) for cell in [lead, *anchors])
    money = [pl.col(f.heading.position) for f in header.found if f.column.kind is Kind.MONEY]
    figures = pl.sum_horizontal(pl.lit(0), *(cell.str.contains(_VALUE) for cell in money))
    # Excel's AutoSum leaves a row of amounts with no label, below the data.
    last = rows.select(pl.col(LINE).filter(complete).max()).item() or 0
    summed = (figures == filled) & (pl.col(LINE) > last)
    sparse = (filled < len(needed)) | (numbers == 0) | (lead == anchors[0])
    prose = lead.str.contains(_PROSE) & ~lead.str.contains(r"^[0-9]+ y m")
    role = (
        pl.when(filled == 0)
        .then(pl.lit("blank"))
        .when(above & ~(totalled & (figures > 0)))
        .then(pl.lit("title"))
        .when(pl.all_horizontal(repeats))
        .then(pl.lit("repeated header"))
        .when((totalled & ~pl.any_horizontal(valued)) | summed)
        .then(pl.lit(TOTAL))
        .when(
            (lead.str.contains(_NOTE) & sparse)
            | (prose & (filled == 1))
            | (lead.str.contains(_SENTENCE) & (numbers == 0))
        )
        .then(pl.lit("note"))
    )
    return suspects.with_columns(role.alias(_ROLE)).drop_nulls(_ROLE)
