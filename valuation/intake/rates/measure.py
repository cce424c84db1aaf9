"""What a mortality table measures: decided in one place, said, and turned into probabilities."""

from dataclasses import dataclass
from math import log10

import polars as pl

from valuation.errors import InputError
from valuation.intake.rates.plausibility import OLD, ends_lower, falls, likely_unit, series_of
from valuation.intake.rates.publishers import Publisher
from valuation.intake.rates.vocabulary import (
    Other,
    Told,
    told_by_label,
    told_by_title,
    years_told,
)
from valuation.intake.sources.grid import LINE
from valuation.intake.spec.mapping import Quantity, SourceMapping, Unit, Years
from valuation.intake.tables import Table
from valuation.intake.text.spelling import fold, words
from valuation.model.coded_warning import coded

_FIGURE, _AGE = pl.col("qx"), pl.col("age")
_IN_WORDS = {
    Quantity.PROBABILITY: ("probabilities of death", ""),
    Quantity.SURVIVAL: ("probabilities of surviving a year", "q = 1 - p"),
    Quantity.SURVIVORS: ("survivors", "q(x) = 1 - l(x+1)/l(x)"),
    Quantity.CENTRAL_RATE: ("central death rates", "q = 1 - exp(-m)"),
    Quantity.FORCE: ("forces of mortality", "each holds for its year of age: q = 1 - exp(-mu)"),
}
_PER = {
    Unit.PERCENT: "100",
    Unit.PER_MILLE: "1,000",
    Unit.BASIS_POINTS: "10,000",
    Unit.PER_100000: "100,000",
}
# No life expectancy or factor reaches this, so figures that fall from it count lives.
_MANY = 150
_BY_THE_MAPPING = "as the mapping says"
_BY_DEFAULT = "as nothing names another measure"


@dataclass(frozen=True)
class Clues:
    """What a reader has learnt besides the table's own wording.

    `label` names the rows taken from a table of several functions. `years` has the words beside
    the years, where those ran across the columns.
    """

    publisher: Publisher
    label: str | None = None
    years: str | None = None


@dataclass(frozen=True)
class Measure:
    """What a table's figures are, per how many, and what its years are, if it has any."""

    quantity: Quantity
    reason: str
    unit: Unit | None
    years: Years | None
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        name, formula = _IN_WORDS[self.quantity]
        per = f" per {_PER.get(self.unit or Unit.PER_ONE, 1)}"
        per *= self.quantity is not Quantity.SURVIVORS
        by = f", by {self.years.replace('-', ' ')}" if self.years else ""
        return f"The figures are {name}{per}{by}, {self.reason}" + f"; {formula}" * bool(formula)


def measure_of(table: Table, mapping: SourceMapping, clues: Clues) -> Measure:
    """The measure of the figures in `qx`, which are in order of age. Other content is refused.

    The mapping decides; or else the rows' label, the header, the sheet's name or the title; or
    else figures that can be nothing but survivors.
    """
    told, reason = (mapping.measure, _BY_THE_MAPPING) if mapping.measure else _told(table, clues)
    warnings: list[str] = []
    if told is Other.RATE:
        told = clues.publisher.rates
        # The formats that declare their content hold probabilities.
        if told is None and not table.wording.content:
            warnings.append(coded("death-rate-unclear"))
    if isinstance(told, Other):
        problem = f"the table holds {told}, {reason}, and not mortality by attained age"
        raise InputError.of(problem, "Give a table of mortality", file=table.source)
    # The letter q is used of any way out of a table, and not of death alone.
    titled = None if mapping.measure else _titled(table)
    if titled and titled[0] in (Other.INCIDENCE, Other.EXIT, Other.FACTOR):
        warnings.append(coded("not-mortality", content=titled[0], reason=titled[1]))
    if told is None and _are_survivors(table):
        told, reason = Quantity.SURVIVORS, "as they count down from the first age"
    elif told is None:
        told, reason = Quantity.PROBABILITY, _BY_DEFAULT
    if told not in (Quantity.SURVIVORS, Quantity.SURVIVAL) and not mapping.measure:
        _refuse_falling(table, is_named=reason != _BY_DEFAULT)
    units = [mapping.units.get("qx"), mapping.unit, *(h.unit for h in table.wording.headings("qx"))]
    unit = next(filter(None, units), None)
    return Measure(told, reason, unit, _years(table, mapping, clues), tuple(warnings))


def as_probabilities(table: Table, measure: Measure) -> Table:
    """The table with the chance of dying within the year in `qx`."""
    table = table.changed(table.frame, str(measure)).warned(*measure.warnings)
    if measure.quantity is Quantity.SURVIVORS:
        return _of_survivors(table)
    is_rate = measure.quantity in (Quantity.CENTRAL_RATE, Quantity.FORCE)
    too_high = (_FIGURE > 1) & ((_AGE < OLD) | (not is_rate))
    if table.frame.select(too_high.any()).item():
        problem = (
            "so high a rate is not credible" if is_rate else "a probability cannot be more than 1"
        )
        table.refuse(too_high, "qx", problem, _unit_remedy(table, measure))
    if is_rate:
        return table.changed(table.frame.with_columns(qx=1 - (-_FIGURE).exp()))
    if measure.quantity is Quantity.SURVIVAL:
        return table.changed(table.frame.with_columns(qx=1 - _FIGURE))
    return table


def by_calendar_year(table: Table) -> Table:
    """A table by `year` of birth as one by calendar year, in which age x is met in year + x.

    Where it has no rate for a generation at an age, the nearest generation that has one serves.
    """
    frame = table.frame.rename({"year": "born"})
    ages = [name for name in ("sex", "age") if name in frame.columns]
    reached = frame["born"] + frame["age"]
    years = pl.select(year=pl.int_range(reached.min(), pl.lit(reached).max() + 1))  # type: ignore[arg-type]
    cells = frame.select(ages).unique().join(years, how="cross")
    cells = cells.with_columns(born=pl.col("year") - _AGE).sort("born")
    rates = cells.join_asof(
        frame.sort("born"), on="born", by=ages, strategy="nearest", check_sortedness=False
    )
    return table.changed(rates.drop("born")).warned(
        coded("nearest-generation", first=frame["born"].min(), last=frame["born"].max())
    )


def _told(table: Table, clues: Clues) -> tuple[Told | None, str]:
    wording = table.wording
    # A format that declares its content has no headers of its own.
    headings = [] if wording.content else [heading.text for heading in wording.headings("qx")]
    labels = {told_by_label(text): text for text in filter(None, [clues.label, *headings])}
    labels.pop(None, None)
    if len(labels) > 1 and not clues.label:
        problem = f"the columns {' and '.join(labels.values())} do not measure the same"
        raise InputError.of(problem, "Name two of the same kind in `columns`", file=table.source)
    titled = _titled(table)
    for told, label in labels.items():
        if told is not Other.RATE or not (titled and isinstance(titled[0], Quantity)):
            return told, f"as '{label}' says"
    return titled or (clues.publisher.holds, "")


def _titled(table: Table) -> tuple[Told, str] | None:
    """What the sheet's name or the title says, unless the figures show that it is in passing."""
    passing: set[Told] = set() if falls(table.frame) else {Quantity.SURVIVORS, Quantity.SURVIVAL}
    if (table.frame["qx"] <= 1).all():
        passing |= {Other.EXPECTANCY, Other.COUNT}
    if "improvement" in table.frame.columns:
        passing.add(Other.FACTOR)
    for name, text in (("sheet's name", table.wording.sheet), ("title", table.wording.titles)):
        if (told := told_by_title(text)) and told not in passing:
            return told, f"as its {name} says"
    return None


def _firsts(table: Table) -> pl.Series:
    """The figure that each run of ages starts with."""
    frame = table.frame.filter(_FIGURE > 0)
    return frame.group_by(series_of(frame)).agg(_FIGURE.first())["qx"]


def _are_survivors(table: Table) -> bool:
    """Whether the figures fall from a round number, or from many in a declared life table."""
    if not falls(table.frame):
        return False
    firsts = _firsts(table)
    if fold(table.wording.content or "") == "lifetable" and (firsts > _MANY).all():
        return True
    is_round = all(log10(first).is_integer() and first >= 1 and first != 10 for first in firsts)
    # Figures that have been scaled by a unit were said to be rates.
    return is_round and not any(heading.unit for heading in table.wording.headings("qx"))


def _refuse_falling(table: Table, is_named: bool) -> None:
    """Refuse rates that go down with age, unless they are small and the file names them."""
    firsts = _firsts(table)
    counts_down = falls(table.frame) and ((firsts > _MANY).all() or (firsts == 1).all())
    if not (counts_down or ends_lower(table.frame)):
        return
    if is_named and not counts_down and (firsts < 0.5).all():
        return
    remedy = "Give a table of mortality"
    if counts_down:
        remedy = 'If they are the survivors at each age, give measure = "survivors"'
    elif firsts.is_between(0.5, 1).all() and falls(table.frame):
        remedy = (
            'If each is the chance of living one more year, give measure = "survival-probability"; '
            'if the share still alive, measure = "survivors"'
        )
    problem = "the figures fall with age, so they are not rates of death"
    raise InputError.of(problem, remedy, file=table.source)


def _years(table: Table, mapping: SourceMapping, clues: Clues) -> Years | None:
    if "year" not in table.frame.columns:
        return None
    is_one = table.frame["year"].n_unique() == 1
    wording = table.wording
    heading = clues.years if clues.years is not None else wording.headings("year")[0].text
    told = next(filter(None, map(years_told, [heading, wording.sheet, wording.titles])), None)
    is_plain = clues.years is None or {"year", "ano", "annee"} & set(words(heading))
    years = mapping.by or told or (Years.CALENDAR if is_plain else clues.publisher.years_across)
    if years or is_one:
        return None if is_one and years is Years.CALENDAR else years
    raise InputError.of(
        "nothing says whether the years above the columns are calendar years or years of birth",
        'Give by = "calendar-year" or by = "generation"',
        file=table.source,
    )


def _unit_remedy(table: Table, measure: Measure) -> str:
    """Only a unit that makes the table look like mortality is offered."""
    unit = likely_unit(table.frame) if measure.quantity is not Quantity.SURVIVAL else None
    if measure.unit not in (None, Unit.PER_ONE):
        return f"Correct it, or check that the table is per {_PER.get(measure.unit, measure.unit)}"
    if unit is None:
        return 'Correct it; or if the table is not per 1, give its `unit`, such as "per-mille"'
    if unit is Unit.PER_ONE:
        return "Correct it: the table's other rates are per 1"
    return f'The rates look like mortality per {_PER[unit]}: if they are, give unit = "{unit}"'


def _of_survivors(table: Table) -> Table:
    """Noughts before a generation's first figure stand for none, and after its last for death."""
    series = series_of(table.frame)
    table = table.changed(table.frame.filter((_FIGURE.cum_max() > 0).over(series)))
    table.refuse(
        _FIGURE.diff().over(series) > 0,
        "qx",
        "there are more survivors than at the age before",
        "Correct it",
    )
    later = _FIGURE.shift(-1).over(series)
    rates = table.frame.with_columns(qx=pl.when(_FIGURE > 0).then((_FIGURE - later) / _FIGURE))
    if rates["qx"].null_count() == rates.height:
        problem = "survivors at one age give no rate"
        raise InputError.of(problem, "Give two ages or more", file=table.source)
    unfinished = table.frame.filter(later.is_null(), _FIGURE > 0)
    said = [f"The last age has no rate, as no survivors follow it: line {line}"
            for line in unfinished[LINE].head(1)]  # fmt: skip
    return table.changed(rates.drop_nulls("qx"), *said)
