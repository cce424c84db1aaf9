"""Finds the figures to take from a life table, which may have many functions of age."""

import re
from collections.abc import Sequence

import polars as pl

from valuation.errors import InputError
from valuation.intake.rates.publishers import Publisher
from valuation.intake.rates.vocabulary import Other, Told, told_by_label, years_told
from valuation.intake.sources.grid import LINE, Grid, as_written
from valuation.intake.spec.mapping import Quantity, SourceMapping, Years
from valuation.intake.spec.shape import Shape
from valuation.intake.structure.header import Header, Heading, bare_header, find_header, split_sex
from valuation.intake.structure.rows import as_comparable
from valuation.intake.text.codes import sexes_of
from valuation.intake.text.spelling import fold, listed

_FIGURE_KEYS = {"qx", "male", "female", "qx_male", "qx_female"}
_FUNCTION_HEADINGS = re.compile("fun[ck]|fonct|indic|measure|medida|variable|group$")
_MOST_FUNCTIONS = 50


def with_figures(
    grid: Grid, shape: Shape, mapping: SourceMapping, publisher: Publisher
) -> SourceMapping:
    """The mapping, completed with the columns of the figures and of any generation."""
    headings = bare_header(grid, shape, mapping).headings
    aside = set(map(fold, [*mapping.ignore, *mapping.keep]))
    free = [h for h in headings if h.text and fold(h.text) not in aside]
    columns = {k: v for k, v in publisher.columns.items() if any(h.text == v for h in free)}
    mapping = mapping.model_copy(update={"columns": columns | mapping.columns})
    if not (grid.content or _FIGURE_KEYS & set(mapping.columns)):
        mapping = _with_columns(mapping, _best(grid, free, shape, mapping, publisher))
    header = find_header(grid, shape, mapping)
    if not header.has("year") and "year" not in mapping.constants:
        mapping = _with_columns(mapping, _generation(grid, header, free))
    return mapping


def with_function(
    grid: Grid, header: Header, mapping: SourceMapping
) -> tuple[SourceMapping, str | None]:
    """Where each function has rows of its own, the mapping with a filter for one, and its label."""
    if any(told_by_label(f.heading.text) for f in header.found if f.column.name == "qx"):
        return mapping, None
    aside = set(map(fold, mapping.ignore))
    others = [h for h in header.others if h.text and fold(h.text) not in aside]
    for heading, labels in _labels(grid, header, others).items():
        chosen = next(
            (v for k, v in mapping.filters.items() if fold(k) == fold(heading.text)), None
        )
        if chosen is not None:
            passing = as_comparable(chosen if isinstance(chosen, tuple) else [chosen])
            labels = [a for a, b in zip(labels, as_comparable(labels), strict=True) if b in passing]
        told = {label: kind for label in labels if (kind := told_by_label(label))}
        best = _first_of(list(told.values()), mapping)
        if best is None and told and _FUNCTION_HEADINGS.search(heading.key):
            best = next(iter(told.values()))
        if fitting := [label for label, kind in told.items() if kind is best]:
            if chosen is None and len(labels) > 1:
                filters = {heading.text: tuple(fitting), **mapping.filters}
                mapping = mapping.model_copy(update={"filters": filters})
            return mapping, fitting[0]
    return mapping, None


def _with_columns(mapping: SourceMapping, columns: dict[str, Heading]) -> SourceMapping:
    places = {name: int(heading.position) + 1 for name, heading in columns.items()}
    return mapping.model_copy(update={"columns": mapping.columns | places})


def _first_of(told: Sequence[Told], mapping: SourceMapping) -> Told | None:
    """The quantity to take, of those that a table has: the mapping's, or the nearest to q."""
    wanted = [mapping.measure, *[Other.RATE] * (mapping.measure is Quantity.CENTRAL_RATE)]
    return next((kind for kind in [*wanted, *Quantity, Other.RATE] if kind in told), None)


def _best(
    grid: Grid, free: Sequence[Heading], shape: Shape, mapping: SourceMapping, publisher: Publisher
) -> dict[str, Heading]:
    """The columns of the best quantity, unless the shape's own names find them."""
    told = {heading: kind for heading in free if (kind := told_by_label(heading.text))}
    best = _first_of(list(told.values()), mapping)
    has_select = Other.SELECT in told.values()
    is_asked_for = best is not None and best is mapping.measure is not Quantity.PROBABILITY
    if not (has_select or is_asked_for) and find_header(grid, shape, mapping).has("qx"):
        return {}
    if best is None and told:
        held = listed([f"{kind} ('{heading.text}')" for heading, kind in told.items()], 4)
        if has_select or len(told) + 1 >= len(free):
            remedy = "Give a table of mortality by attained age"
            remedy += "; deaths and exposures go under `crude`" * (Other.COUNT in told.values())
            raise InputError.of(f"the table holds {held}", remedy, file=grid.name)
    fitting = [heading for heading, kind in told.items() if kind is best]
    if best is Other.RATE and not (mapping.measure or publisher.rates):
        raise InputError.of(
            f"'{fitting[0].text}' may be a central rate or a probability",
            'Give measure = "central-rate" or measure = "probability"',
            file=grid.name,
        )
    codes = {heading: code for heading in fitting if (code := split_sex(heading.text)[0])}
    sexes = sexes_of(set(codes.values())) or {}
    by_sex = {sexes[code]: heading for heading, code in codes.items() if code in sexes}
    if by_sex and len(by_sex) == len(codes):
        return by_sex
    if len(fitting) > 1:
        options = " or ".join(f'columns = {{ qx = "{heading.text}" }}' for heading in fitting[:6])
        problem = "several columns could hold the mortality"
        raise InputError.of(problem, f"Choose one: {options}", file=grid.name)
    return {"qx": fitting[0]} if fitting else {}


def _generation(grid: Grid, header: Header, free: Sequence[Heading]) -> dict[str, Heading]:
    """A column of years of birth, unless it only goes with the age, as in a base year's table."""
    ages = [found.heading.position for found in header.found if found.column.name == "age"]
    for heading in header.others:
        if ages and heading in free and years_told(heading.text) is Years.GENERATION:
            rows = pl.concat(b.select(LINE, heading.position, *ages) for b in grid.batches())
            years = pl.col(heading.position)
            rows = rows.filter(
                pl.col(LINE) > header.last_line, years.str.contains("^[12][0-9]{3}$")
            )
            if rows.group_by(ages).agg(years.n_unique() > 1)[heading.position].any():
                return {"year": heading}
    return {}


def _labels(grid: Grid, header: Header, headings: Sequence[Heading]) -> dict[Heading, list[str]]:
    """The different texts in each of those columns that has few."""
    seen: dict[Heading, dict[str, None]] = {heading: {} for heading in headings}
    for batch in grid.batches() if headings else ():
        rows = batch.filter(pl.col(LINE) > header.last_line)
        for heading in (heading for heading in headings if heading.position in rows.columns):
            texts = as_written(pl.col(heading.position)).drop_nulls().unique(maintain_order=True)
            seen[heading] |= dict.fromkeys(rows.select(texts.head(_MOST_FUNCTIONS + 1)).to_series())
    return {h: list(texts) for h, texts in seen.items() if len(texts) <= _MOST_FUNCTIONS}
