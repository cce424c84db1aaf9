"""Experience between stored runs: of one period, or of a chain of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import polars as pl
from pydantic import JsonValue

from valuation.analysis.change.experience import Experience, Observed, observe
from valuation.analysis.change.pairs import Position
from valuation.analysis.change.study import BY_SEX_AND_AGE, WORKED_OUT, Study, label, worked_out
from valuation.analysis.parts import IN_TURN, Pool
from valuation.close.between_runs import Exits, doubts_of, exits_between, position_of
from valuation.close.inputs import RunInputs, run_inputs
from valuation.errors import InputError, suggest
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database
from valuation.store.runs import Run, dates_valued, finished_run, official_run


@dataclass(frozen=True)
class Span:
    """Two runs. A `chain` goes through the official runs between them. `exits` cover it all."""

    from_run_id: int
    to_run_id: int
    exits: Sequence[Path] = ()
    chain: bool = False


@dataclass(frozen=True, eq=False)
class Periods:
    """A span as it was found: its runs in order, their exits, and what to warn of."""

    runs: Sequence[RunInputs]
    exits: Exits
    warnings: tuple[str, ...]

    def observed(self, study: Study, on: Mapping[str, Basis], pool: Pool) -> Observed:
        """What happened, against each run's bases, or those that take their names' place `on`."""
        pairs = [
            (_opening(earlier, study, on), position_of(later))
            for earlier, later in pairwise(self.runs)
        ]
        found = observe(pairs, self.exits.rows, study, pool)
        return replace(found, warnings=(*self.warnings, *found.warnings))

    def all_on(self, basis: Basis) -> dict[str, Basis]:
        """One basis in the place of every run's."""
        return {name: basis for inputs in self.runs for name in inputs.bases}


def compare_experience(
    database: Database,
    from_run_id: int,
    to_run_id: int,
    exits: Path | None = None,
    pool: Pool = IN_TURN,
) -> Experience:
    """The comparison that a close stores."""
    span = Span(from_run_id, to_run_id, () if exits is None else [exits])
    return study_experience(database, span, Study(), pool=pool)


def study_experience(
    database: Database, span: Span, study: Study, basis: Basis | None = None, pool: Pool = IN_TURN
) -> Experience:
    """Actual against expected, on each opening run's bases or else on `basis`.

    It is stored if it `is_stored`.
    """
    periods = periods_of(database, span)
    found = periods.observed(
        study, {} if basis is None else periods.all_on(basis), pool
    ).experience()
    if basis is None and is_stored(study):
        definition = periods.exits.definition(found.warnings)
        definition |= {"band_years": study.band_years, "confidence": study.confidence}
        chain: list[JsonValue] = [one.run.id for one in periods.runs]
        definition |= {"lives": dict(found.lives)}
        definition |= {"chain": chain} if chain[2:] else {}
        save_analysis(
            database,
            Kind.EXPERIENCE,
            span.to_run_id,
            found.cells,
            definition,
            from_run_id=span.from_run_id,
        )
    return found


def is_stored(study: Study) -> bool:
    """Only lives by sex and age band are, so that a sum over `bi_experience` means one thing."""
    return study.group_by == BY_SEX_AND_AGE and study.weight is None


def periods_of(database: Database, span: Span) -> Periods:
    """Read what a span needs, but for its policies."""
    first, last = (finished_run(database, one) for one in (span.from_run_id, span.to_run_id))
    exits = exits_between(database, first, last, span.exits)
    between, warnings = _official_between(database, first, last) if span.chain else ([], [])
    runs = [run_inputs(database, run.id) for run in (first, *between, last)]
    warnings += [doubt for pair in pairwise(runs) for doubt in doubts_of(*pair)]
    return Periods(runs, exits, tuple(dict.fromkeys(warnings)))


def _official_between(database: Database, first: Run, last: Run) -> tuple[list[Run], list[str]]:
    series = database, first.portfolio, first.purpose
    dates = [date for date in dates_valued(*series) if first.date < date < last.date]
    found = {date: official_run(*series, on=date) for date in dates}
    passed = ", ".join(str(date) for date, run in found.items() if run is None)
    official = [run for run in found.values() if run is not None]
    return official, [coded("dates-not-official", dates=passed)] if passed else []


def _opening(inputs: RunInputs, study: Study, on: Mapping[str, Basis]) -> Position:
    """A column of the snapshot comes before a group of the same name that is worked out."""
    held = [*inputs.snapshot.columns, *inputs.snapshot.contents.own.values()]
    # The bands of the usual comparison are always ours, as they were before there were groups.
    asked = [*(() if study.group_by == BY_SEX_AND_AGE else study.group_by), study.weight]
    names = [name for name in dict.fromkeys(asked) if name is not None and name != "basis"]
    for name in names:
        if name not in held and not worked_out(name):
            problem = f"the snapshot {inputs.snapshot} has no such column"
            raise InputError.of(
                problem, suggest(name, dict.fromkeys([*held, *WORKED_OUT])), value=name
            )
    columns = [name for name in names if name in held]
    read = dict(zip(columns, inputs.safe_names(columns), strict=True))
    position = position_of(inputs, columns=columns)

    def with_labels(book: pl.DataFrame) -> pl.DataFrame:
        cells = (book.get_column(safe).alias(label(name)) for name, safe in read.items())
        return book.with_columns(cells)

    books = ((on.get(basis.name, basis), with_labels(book)) for basis, book in position.books)
    return replace(position, books=books)
