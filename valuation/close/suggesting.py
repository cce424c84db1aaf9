"""From an experience study to the file of an updated basis, and its effect. Nothing is stored."""

import datetime
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from valuation.analysis.books import Products
from valuation.analysis.change.credibility import FULLY_CREDIBLE
from valuation.analysis.change.experience import Experience
from valuation.analysis.change.study import Study
from valuation.analysis.change.suggestion import adjustment_of, lapse_of, move_name, suggest_factors
from valuation.analysis.parts import IN_TURN, Pool
from valuation.close.inputs import RunInputs
from valuation.close.loading import stored_in
from valuation.close.studying import Periods, Span, periods_of
from valuation.close.workers import RunBooks
from valuation.engine.reserves import reserves_on
from valuation.errors import InputError
from valuation.intake.basis.file import FILE_SUFFIX, read_basis
from valuation.model.basis import Basis
from valuation.model.coded_warning import coded
from valuation.reports.files import whole_file, writer_for
from valuation.store.database import Database

#: A file that starts so may be replaced by a later suggestion. Any other is the user's own.
HEADING = "# Suggested by `valuation experience`, for an actuary to review."


@dataclass(frozen=True, eq=False)
class Suggested:
    """The `files` written, one for each basis, and the `experience` that they come from.

    `factors` has a row for each `basis` and `move`. `effect` has, by `product`, the later run's
    `reserve`, that on the `suggested` bases, and the `change`.
    """

    files: tuple[Path, ...]
    factors: pl.DataFrame
    effect: pl.DataFrame
    experience: Experience
    warnings: tuple[str, ...]


def suggest_basis(
    database: Database,
    span: Span,
    study: Study,
    path: Path,
    basis: str | None = None,
    pool: Pool = IN_TURN,
) -> Suggested:
    """Write a basis that extends the later run's, or else `basis`: a stored one, or a file.

    Factors apply to one set of rates, so every period is compared with the basis being extended.
    """
    periods = periods_of(database, span)
    last = periods.runs[-1]
    parents, on, warnings = _parents(database, periods, basis, path.parent)
    files = _files(path, sorted(parents))
    observed = periods.observed(study, on, pool)
    warnings += observed.warnings
    drafts, factors = {}, []
    for name, (parent, reference) in parents.items():
        found = suggest_factors(observed, parent)
        warnings += found.warnings
        drafts[name] = "\n".join(_lines(parent, reference, found.factors, periods, study)) + "\n"
        moves = [move_name(*move) for move in found.factors["from_state", "to_state"].rows()]
        named = pl.DataFrame({"move": moves}, {"move": pl.String}).with_columns(basis=pl.lit(name))
        factors.append(named.select("basis", "move").hstack(found.factors[:, 2:]))
    for name, text in drafts.items():
        with whole_file(files[name]) as draft:
            draft.write_text(text, encoding="utf-8")
    updated = {name: read_basis(file, stored_in(database)) for name, file in files.items()}
    changes = {
        name: tuple(map(last.run.interest.basis, (on[name], updated[on[name].name])))
        for name in last.bases
    }
    return Suggested(
        tuple(files.values()),
        pl.concat(factors),
        _effect(last, changes, pool),
        observed.experience(),
        tuple(dict.fromkeys(warnings)),
    )


def _parents(
    database: Database, periods: Periods, given: str | None, folder: Path
) -> tuple[dict[str, tuple[Basis, str]], dict[str, Basis], list[str]]:
    """Each basis to extend with its `extends`; the one for each run's basis; and any warning."""
    if given is not None and given.lower().endswith(FILE_SUFFIX):
        basis = read_basis(Path(given), stored_in(database))
        reference = Path(os.path.relpath(given, folder)).as_posix()
        return {basis.name: (basis, reference)}, periods.all_on(basis), []
    if given is not None:
        basis, version = stored_in(database)(given)
        return {basis.name: (basis, f"{basis.name}@{version}")}, periods.all_on(basis), []
    last, warnings = periods.runs[-1], list[str]()
    parents = {
        one.name: (last.bases[one.name], f"{one.name}@{one.version}") for one in last.run.bases
    }
    on = periods.all_on(*last.bases.values()) if len(parents) == 1 else dict(last.bases)
    if any(one not in last.run.bases for inputs in periods.runs for one in inputs.run.bases):
        references = ", ".join(reference for _, reference in parents.values())
        warnings.append(coded("expected-on-later-basis", basis=references))
    return parents, on, warnings


def _files(path: Path, names: Sequence[str]) -> dict[str, Path]:
    """With several bases, each one's file is numbered, as a name may not suit a file."""
    writer_for(path, {FILE_SUFFIX: None})
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in range(1, len(names) + 1))
    files = dict(zip(names, numbered if names[1:] else [path], strict=True))
    for file in files.values():
        if file.exists() and not HEADING.encode().startswith(file.read_bytes()[: len(HEADING)]):
            problem = "this file is no earlier suggestion, and would be lost"
            raise InputError.of(problem, "Name a new file", file=str(file))
    return files


def _lines(
    parent: Basis, reference: str, factors: pl.DataFrame, periods: Periods, study: Study
) -> Iterator[str]:
    first, last = periods.runs[0].run, periods.runs[-1].run
    measure = "lives" if study.weight is None else f"amounts of {study.weight}"
    runs = ", ".join(str(one.run.id) for one in periods.runs)
    source = f"Experience of {first.portfolio} from {first.date} to {last.date}, by {measure}"
    source += f" (runs {runs})."
    rows = factors.to_dicts()
    lapses = [row for row in rows if row["from_state"] is None]
    source += "".join(f" Lapses times {row['factor']:g}: {_evidence(row)}." for row in lapses)
    yield HEADING
    yield f"# A factor is 1 + Z × (observed − 1), with Z = min(1, √(actual / {FULLY_CREDIBLE}))."
    yield from _keys(name=f"{parent.name}-updated", extends=reference, description=source)
    for row in lapses:
        yield f"\n[lapse]  # the rates of the basis extended, times {row['factor']:g}"
        yield from _keys(rates=lapse_of(parent.lapse, row["factor"]).rates)
    for row in rows:
        if origin := row["from_state"]:
            name = f"{move_name(origin, row['to_state'])}, study to {last.date}"
            made = adjustment_of(name, origin, row["to_state"], row["factor"], parent.time)
            yield "\n[[adjustment]]"
            yield from _keys(**made.as_written(), description=_evidence(row))


def _evidence(row: Mapping[str, float]) -> str:
    return (
        f"{row['actual']:,.0f} against {row['expected']:,.1f} expected; "
        f"factor observed {row['observed']:.4f}, credibility {row['credibility']:.4f}"
    )


def _keys(**values: object) -> Iterator[str]:
    """JSON spells a text, a number or a list of them as TOML does."""
    return (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items())


def _effect(inputs: RunInputs, changes: Mapping[str, Sequence[Basis]], pool: Pool) -> pl.DataFrame:
    work = partial(_of_book, inputs.products, inputs.date, changes)
    sums = pl.concat(RunBooks(inputs, pool).map(work)).group_by("product").sum().sort("product")
    return sums.with_columns(change=pl.col("suggested") - pl.col("reserve"))


def _of_book(
    products: Products,
    date: datetime.date,
    changes: Mapping[str, Sequence[Basis]],
    basis: Basis,
    book: pl.DataFrame,
) -> pl.DataFrame:
    before, after = reserves_on(book, products, changes[basis.name], date)
    return book.select("product", reserve=before, suggested=after).group_by("product").sum()
