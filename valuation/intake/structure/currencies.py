"""A column of currencies, all of whose rows must name the same one."""

import re
from dataclasses import dataclass, field

import polars as pl

from valuation.errors import InputError
from valuation.intake.sources.grid import LINE, Grid, as_written
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.structure.header import Header, Heading
from valuation.intake.structure.rows import MISFIT
from valuation.intake.text.spelling import fold, listed

_WORD = "(?:currency|curr|ccy|cur|moneda|divisa|devise|monnaie)"
_QUALIFIER = "(?:code?|codigo|iso|id|policy|poliza|police|contract|contrato?|premium|prima|prime)*"
_HEADING = re.compile(_QUALIFIER + _WORD + _QUALIFIER)
_SAME = {"€": "eur", "euro": "eur", "euros": "eur", "978": "eur", "£": "gbp", "$": "usd"}
_NONE = ("-", "null")
_MOST_SHOWN = 20


@dataclass
class Currencies:
    """Notes the currencies in each batch of rows, and refuses a second one."""

    grid: Grid
    header: Header
    mapping: SourceMapping
    _seen: dict[Heading, dict[str, str]] = field(default_factory=dict)

    def check(self, rows: pl.DataFrame) -> None:
        """Nothing converts an amount, so a sum over two currencies would mean nothing."""
        aside = set(map(fold, self.mapping.ignore))
        for heading in self.header.others:
            if not _HEADING.fullmatch(heading.key) or fold(heading.text) in aside:
                continue
            seen = self._seen.setdefault(heading, {})
            cells = rows.filter(pl.col(MISFIT).is_null()).select(
                LINE, text=as_written(pl.col(heading.position))
            )
            second = None
            for line, text in (
                cells.drop_nulls().unique("text", maintain_order=True)[:_MOST_SHOWN].rows()
            ):
                if fold(text) not in _NONE:
                    seen.setdefault(_SAME.get(fold(text), fold(text)), text)
                second = second or (line if len(seen) > 1 else None)
            if second:
                names = list(seen.values())
                raise InputError.of(
                    f"the rows are in more than one currency: {listed(names)}",
                    f'Take one at a time, with filters = {{ "{heading.text}" = "{names[0]}" }}. '
                    "If the figures have been converted to one, list the column under `ignore`",
                    file=self.grid.name,
                    line=second,
                    column=heading.text,
                )
