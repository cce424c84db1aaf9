"""Headers of the form COLUMN@PURPOSE, such as "Prima anual@accounting"."""

from collections.abc import Iterable
from dataclasses import replace

from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import Column
from valuation.intake.spec.units import split_unit
from valuation.intake.structure.header import Heading, heading_key
from valuation.model.policies import FOR_PURPOSE, REQUIRED
from valuation.model.purposes import column_of, is_for_a_purpose, purpose_of


def named_column(heading: Heading, columns: Iterable[Column]) -> Column | None:
    """The column that a heading names by a sure name. A weak one could be a user's own word."""
    for column in columns:
        if column.exact_name:
            if heading.text.lower() == column.name:
                return column
        elif heading.key in map(heading_key, (column.name, *column.aliases)):
            return column
    return None


def for_purpose(column: Column, header: str) -> Column | None:
    """The column for the purpose in a header, which is typed and checked like `column`."""
    purpose = purpose_of(header)
    bare, unit = split_unit(purpose)
    if unit is not None or bare != purpose.replace("_", " "):
        purpose = bare
    name = f"{column.name}{FOR_PURPOSE}{purpose}"
    return replace(column, name=name, aliases=(), weak=()) if is_for_a_purpose(name) else None


def with_codes_and_units(
    mapping: SourceMapping, found: Iterable[tuple[str, Heading]]
) -> SourceMapping:
    """A column for a purpose takes its COLUMN's codes, and its unit unless it states one."""
    codes, units = dict(mapping.codes), dict(mapping.units)
    for name, heading in found:
        if is_for_a_purpose(name) and heading.position:
            if (column := column_of(name)) in codes:
                codes.setdefault(name, codes[column])
            if column in units and heading.unit is None:
                units.setdefault(name, units[column])
    return mapping.model_copy(update={"codes": codes, "units": units})


def purpose_decisions(names: Iterable[str], own: Iterable[str]) -> list[str]:
    """What each column with a purpose in its name was taken for."""
    return [
        *(
            f"{name} takes the place of {column_of(name)} in runs for '{purpose_of(name)}'. "
            "If it is a column of your own, list it under `keep`"
            for name in names
        ),
        *(
            f"'{name}' is not valued, since {column_of(name)} is the same for every purpose"
            for name in own
            if column_of(name) in REQUIRED and purpose_of(name)
        ),
    ]
