"""The files that fits read: crude rates, counts, exposures, panel histories and scores."""

from dataclasses import replace
from math import inf
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.sources.grid import LINE
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import AGE, SEX, YEAR, Column, Content, Shape, spellings
from valuation.intake.tables import Table, read_table
from valuation.model.coded_warning import coded
from valuation.model.curve import DAYS_A_YEAR
from valuation.model.kinds import Kind


def _optional(column: Column) -> Column:
    return replace(column, required=False)


def _quantity(name: str, kind: Kind, aliases: str, weak: str = "") -> Column:
    return Column(
        name, kind, spellings(aliases), weak=spellings(weak) if weak else (), bounds=(0, inf)
    )


_BAND = replace(AGE, kind=Kind.AGE_BAND)
_LAST_AGE = Column("last_age", Kind.NUMBER, spellings("age to, edad hasta"), required=False)
_ID = Column(
    "id", Kind.IDENTIFIER, spellings("policy id, subject, person, ptnum"), weak=("life", "póliza")
)
_STATE = Column("state", Kind.STATE, spellings("estado, grade, grado"))
_FROM = Column("from", Kind.STATE, spellings("from state, desde, origen, estado origen"))
_TO = Column("to", Kind.STATE, spellings("to state, hasta, destino, estado destino"))
_COUNT = _quantity(
    "count", Kind.NUMBER, "transitions, events, deaths, casos, fallecimientos", "n, claims, dx"
)
_EXPOSURE = _quantity(
    "exposure",
    Kind.NUMBER,
    "exposures, exposed, exposed to risk, person years, exposición, expuestos",
    "lives, population, población, weight, weights",
)
_RATE = _quantity(
    "rate", Kind.RATE, "tasa, crude rate", "qx, q, mu, prevalence, prevalencia, value, valor"
)
_GROUPS = ("sex", "year", "from", "to", "age")

_CRUDE_RATES = Shape(
    (
        SEX,
        YEAR,
        _BAND,
        _LAST_AGE,
        *map(_optional, (_FROM, _TO, replace(_RATE, by_sex=True), _COUNT, _EXPOSURE)),
    ),
    key=_GROUPS,
)
_DEPENDENT_MORTALITY = Shape(
    (
        SEX,
        AGE,
        _quantity("general", Kind.RATE, "general mortality, q general", "qx, q"),
        replace(
            _quantity("dependent", Kind.RATE, "dependant, dependiente, dependientes, q dependent"),
            blanks=True,
        ),
        *map(_optional, (_STATE, _EXPOSURE)),
    ),
    key=("sex", "state", "age"),
)
_MOVES = (SEX, YEAR, _optional(_BAND), _LAST_AGE, _FROM, _TO, _COUNT)
_NOT_GIVEN = ("NA", "N/A", "NaN")
_NO_STATE = spellings(
    "#N/A, n.a., nd, n/d, nr, ns/nc, null, none, \\N, <NA>, ., .., -, --, ?, missing, missed, "
    "unknown, unk, not seen, not observed, no response, refused, censored, censor, cens, lost, "
    "lost to follow-up, lost to follow up, ltfu, dropout, desconocido, perdido, censurado, "
    "no consta, sin dato, inconnu, manquant, censuré, perdu de vue"
)
_HISTORIES = Shape(
    (
        _ID,
        replace(_STATE, blanks=True),
        _optional(AGE),
        Column("time", Kind.NUMBER, spellings("years, tiempo, t"), False, weak=("year", "año")),
        Column("date", Kind.DATE, ("fecha",), required=False),
    )
)
_SCORES = Shape(
    (
        _optional(_ID),
        SEX,
        _optional(AGE),
        Column("score", Kind.NUMBER, spellings("points, puntuación, puntos, bvd")),
        _optional(_quantity("weight", Kind.NUMBER, "peso, factor")),
    )
)
_SCALE = Shape(
    (
        _STATE,
        Column("lowest", Kind.NUMBER, spellings("from, min, low, desde")),
        Column("highest", Kind.NUMBER, spellings("to, max, high, hasta")),
    )
)


def read_crude_rates(
    path: Path, mapping: SourceMapping | None = None, content: Content | None = None
) -> Table:
    """`age [, age_to], rate [, exposure]`, for each of any `sex`, `year`, `from` and `to`.

    In place of the rate, a file may give the `count` of events and their exposure.
    """
    shape = replace(_CRUDE_RATES, content=content)
    try:
        table = _with_bands(read_table(path, shape, mapping))
    except InputError as as_bands:
        # Ages between birthdays are no bands, and are read as plain ages.
        columns = tuple(AGE if column is _BAND else column for column in _CRUDE_RATES.columns)
        try:
            table = read_table(path, replace(shape, columns=columns), mapping)
        except InputError:
            raise as_bands from None
        table = _with_bands(table)
    frame = _filled(table, "sex", "year", "from", "to", "exposure").frame
    if "rate" not in frame.columns:
        if not {"count", "exposure"} <= set(frame.columns):
            raise InputError.of(
                "this column is missing",
                "Head a column so, name it in the mapping, or give both count and exposure",
                file=table.source,
                column="rate",
            )
        table.refuse(pl.col("exposure") == 0, "exposure", "nobody is exposed", "Remove the row")
        frame = frame.with_columns(rate=pl.col("count") / pl.col("exposure"))
        table = table.changed(frame, "Each rate is the count over the exposure")
    return _filled(table.changed(frame.drop("count", strict=False)), "rate")


def read_dependent_mortality(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`age, general, dependent [, exposure]`, for each of any `sex` and `state`.

    `dependent` may be null at the youngest and oldest ages, where only `general` is known.
    """
    table = _filled(read_table(path, _DEPENDENT_MORTALITY, mapping), "sex", "state")
    age, blank = pl.col("age"), pl.col("dependent").is_null()
    among = age.is_between(age.filter(~blank).min(), age.filter(~blank).max())
    if groups := [name for name in ("sex", "state") if name in table.frame.columns]:
        among = among.over(groups)
    table.refuse(blank & among, "dependent", "this cell is blank", "Fill it in, or remove the row")
    if blanks := table.frame["dependent"].null_count():
        return table.changed(table.frame, f"Rows with general mortality alone: {blanks}")
    return table


def read_transition_counts(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`from, to, count [, exposure]`, for each of any `sex`, `year` and `age` or band."""
    return _moves(path, _optional(_EXPOSURE), mapping)


def read_exposures(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`from, to, count, exposure`, for each of any `sex`, `year` and `age` or band."""
    return _moves(path, _EXPOSURE, mapping)


def read_histories(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`id, state`, with `time` in years, `age` or both. A `date` gives the time.

    A visit whose state is blank, or is a word for missing or censored, is left out.
    """
    mapping = mapping or SourceMapping()
    blanks = (*_NO_STATE, *mapping.blanks)
    codes = mapping.codes | {"state": dict.fromkeys(blanks, "") | mapping.codes.get("state", {})}
    stated = mapping.model_copy(update={"codes": codes, "blanks": (*_NOT_GIVEN, *mapping.blanks)})
    table = read_table(path, _HISTORIES, stated)
    if missed := table.frame["state"].null_count():
        line = table.frame.filter(pl.col("state").is_null())[LINE][0]
        table = table.changed(table.frame.drop_nulls("state")).warned(
            coded("visits-skipped", count=missed, line=line)
        )
    if "date" in table.frame.columns and "time" not in table.frame.columns:
        days = (pl.col("date") - pl.col("date").min()).dt.total_days()
        table = _filled(table, "date").changed(table.frame.with_columns(time=days / DAYS_A_YEAR))
    return table


def read_scores(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`score`, with any of `id`, `sex`, `age` and a survey `weight`."""
    return read_table(path, _SCORES, mapping)


def read_scale(path: Path, mapping: SourceMapping | None = None) -> Table:
    """`state, lowest, highest`: a band of scores on each row."""
    return read_table(path, _SCALE, mapping)


def _moves(path: Path, exposure: Column, mapping: SourceMapping | None) -> Table:
    table = read_table(path, Shape((*_MOVES, exposure), key=_GROUPS), mapping)
    return _with_bands(_filled(table, "sex", "year", "age"))


def _filled(table: Table, *columns: str) -> Table:
    """Refuse the blank cells in those of these optional columns that the table has."""
    for name in columns:
        if name in table.frame.columns:
            table.refuse(pl.col(name).is_null(), name, "this cell is blank", "Fill it in")
    return table


def _with_bands(table: Table) -> Table:
    """The table with `age_to` only where some band is wider than one age."""
    frame = table.frame
    if "last_age" in frame.columns:
        frame = frame.drop("age_to", strict=False).rename({"last_age": "age_to"})
    if "age_to" in frame.columns and (frame["age_to"] == frame["age"]).all():
        frame = frame.drop("age_to")
    return table.changed(frame)
