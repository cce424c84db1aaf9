"""Units that a title states for the whole of its table."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from valuation.errors import InputError
from valuation.intake.sources.grid import STORED, Grid
from valuation.intake.spec.mapping import SourceMapping, Unit
from valuation.intake.spec.units import titled_units
from valuation.intake.structure.header import Found, Header
from valuation.model.kinds import Kind

_ABOVE_ONE = rf"^{STORED}?-?(?:[2-9]|1[0-9]|1[.,]0*[1-9]|1\s[0-9])[0-9.,\s]*$"


def with_titled_unit(
    columns: Sequence[Found], rows: pl.DataFrame, header: Header, mapping: SourceMapping, grid: Grid
) -> list[Found]:
    """The columns, with the title's unit on the rates that have none of their own.

    A title's per cent may be about something else, and its 100,000 about the lives that a table
    starts with, so the rates must bear those out.
    """
    units = titled_units(header.titles)
    bare = [] if mapping.unit else _with_no_unit(columns, Kind.RATE, mapping)
    large = [unit for unit in units if unit in (Unit.PER_100000, Unit.BASIS_POINTS)]
    if Unit.PER_MILLE in units:
        unit = Unit.PER_MILLE
    elif large and _any_holds(rows, bare, _ABOVE_ONE):
        unit = large[0]
    elif Unit.PERCENT in units and bare and not _any_holds(rows, bare, "[%‰]"):
        unit = Unit.PERCENT
        if not _any_holds(rows, bare, _ABOVE_ONE):
            raise InputError.of(
                "the title says per cent, but the rates could be per 1",
                'Give unit = "percent" or unit = "per-one"',
                file=grid.name,
            )
    else:
        return list(columns)
    return [replace(f, heading=replace(f.heading, unit=unit)) if f in bare else f for f in columns]


def check_amounts_title(columns: Sequence[Found], header: Header, mapping: SourceMapping) -> None:
    """Refuse amounts under a title such as "miles de euros", which may not cover them all."""
    bare = _with_no_unit(columns, Kind.MONEY, mapping)
    for unit in titled_units(header.titles):
        if bare and unit in (Unit.THOUSANDS, Unit.CENTS):
            given = ", ".join(f'{found.name} = "{unit}"' for found in bare)
            raise InputError.of(
                f"the title says that amounts are in {unit}, but not which",
                f'Give each its unit in the mapping, or "per-one": units = {{ {given} }}',
            )


def _with_no_unit(columns: Sequence[Found], kind: Kind, mapping: SourceMapping) -> list[Found]:
    return [
        found
        for found in columns
        if found.column.kind is kind
        and found.heading.position
        and not (found.heading.unit or {found.name, found.column.name} & set(mapping.units))
    ]


def _any_holds(rows: pl.DataFrame, columns: Sequence[Found], pattern: str) -> bool:
    return any(rows[found.heading.position].str.contains(pattern).any() for found in columns)
