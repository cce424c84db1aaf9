"""Reads the tables that a basis file names, and keeps the audit trail of each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Protocol, TypeVar

import polars as pl
from pydantic import JsonValue

from valuation.bases.graduation.settings import Graduation, RateKind
from valuation.bases.tables.builtin import PREFIX, builtin_table
from valuation.errors import InputError
from valuation.intake.basis.sections import BySex, FileSection
from valuation.intake.spec.mapping import SourceMapping, read_mapping
from valuation.intake.tables import Table
from valuation.model.basis import Source
from valuation.model.coded_warning import coded

Reader = Callable[[Path, SourceMapping], Table]
S = TypeVar("S", bound=FileSection)


class Fitted(Protocol):
    """What any fit tells the audit trail."""

    @property
    def method(self) -> str: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    def record(self) -> dict[str, JsonValue]: ...


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Name `key` in each fault that names no place of its own."""
    try:
        yield
    except InputError as error:
        faults = (
            fault if fault.file or fault.key or fault.line else replace(fault, key=key)
            for fault in error.faults
        )
        raise type(error)(faults, error.count) from None


@dataclass
class Trail:
    """What has been read so far. Paths are relative to `folder`, unless `stand_ins` names them.

    `decisions` says how each file was understood, and `files` which file each role came from.
    """

    folder: Path
    stand_ins: Mapping[str, Path] = field(default_factory=dict)
    inputs: dict[str, pl.DataFrame] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        """The file that a key names, whichever way its slashes lean."""
        path = self.stand_ins.get(name) or self.folder / name.replace("\\", "/")
        if not path.is_file():
            remedy = f"Give its path from the folder {self.folder.resolve()}"
            raise InputError.of("there is no such file", remedy, value=name)
        return path

    def read(self, role: str, name: str, section: FileSection, reader: Reader) -> pl.DataFrame:
        """A built-in table or a file, with its source put on record."""
        if name.lower().startswith(PREFIX):
            table = builtin_table(name, role.partition(".")[0])
            for key in sorted(section.mapping_keys | (section.model_fields_set & {"mapping"})):
                remedy = "Remove it" + "; period_year holds a table at one year" * (key == "year")
                raise InputError.of(f"{key} does not apply to a built-in table", remedy)
            self.sources.append(_stated(table.source, section).model_copy(update={"role": role}))
            return table.frame
        path = self.path(name)
        read = reader(path, self._mapping(section))
        self.decisions += [f"{path.name}: {decision}" for decision in read.decisions]
        self.warnings += [f"{path.name}: {warning}." for warning in read.warnings]
        self.files[role] = str(path)
        citation = PurePosixPath(name.replace("\\", "/")).name
        self.cite(role, citation, section, parameters=dict(read.facts))
        return read.frame

    def read_by_sex(self, role: str, section: BySex, reader: Reader) -> pl.DataFrame:
        """The section's table, or its tables for each sex as one."""
        if section.table is not None and not section.sexes:
            return self.read(role, section.table, section, reader)
        frames = []
        for sex, part in section.sexes.items():
            with under_key(f"{role}.{sex}"):
                own = overlaid(section, part)
                if own.table is None:
                    raise InputError.of("no table is named", 'Add table = "..."')
                frame = self.read(f"{role}.{sex}", own.table, own, reader)
                if (named := self.sources[-1].parameters.get("sex", sex)) != sex:
                    self.warnings.append(coded("sex-mistitled", sex=sex, titled=named))
                frames.append(of_sex(frame, sex).with_columns(sex=pl.lit(sex)))
        if len({frozenset(frame.columns) - {"line"} for frame in frames}) > 1:
            problem = "the two sexes' tables do not have the same columns"
            raise InputError.of(problem, "Give tables of the same kind, or one table with both")
        return pl.concat(frames, how="diagonal_relaxed").select("sex", pl.exclude("sex", "line"))

    def cite(
        self,
        role: str,
        citation: str,
        section: FileSection,
        method: str | None = None,
        parameters: dict[str, JsonValue] | None = None,
    ) -> None:
        """Record a source, under the section's own `source` and `observed` where it has them."""
        source = Source(role=role, citation=citation, method=method, parameters=parameters or {})
        self.sources.append(_stated(source, section))

    def keep(self, role: str, frame: pl.DataFrame) -> None:
        """Record the numbers that play a role."""
        self.inputs[role] = frame.drop("line", strict=False)

    def fitted(self, role: str, raw: pl.DataFrame, fit: Fitted) -> None:
        """Record a fit: its raw data, its method and its parameters."""
        raw_role = f"{role}.raw" if f"{role}.raw" not in self.inputs else f"{role}.estimated"
        self.keep(raw_role, raw)
        citation = f"fitted to {raw_role}"
        self.sources.append(
            Source(role=role, citation=citation, method=fit.method, parameters=fit.record())
        )
        self.warnings += [f"{role}: {warning}" for warning in fit.warnings]

    def graduate(
        self,
        role: str,
        frame: pl.DataFrame,
        graduation: Graduation | None,
        columns: Sequence[str],
        kind: RateKind = RateKind.PROBABILITY,
    ) -> pl.DataFrame:
        """The frame, graduated if a graduation is given."""
        if graduation is None:
            return frame
        # The fits import SciPy, which a basis without one need not wait for.
        from valuation.bases.graduation.tables import graduate_table

        with under_key(f"{role}.graduation"), self.lines_of(role):
            table = graduate_table(frame, graduation, columns, kind)
            self.fitted(role, frame, table)
            return table.frame

    @contextmanager
    def lines_of(self, role: str) -> Iterator[None]:
        """Name the role's file in each fault that names a line, but no file."""
        try:
            yield
        except InputError as error:
            faults = (
                replace(fault, file=self.files.get(role))
                if fault.line and not fault.file
                else fault
                for fault in error.faults
            )
            raise type(error)(faults, error.count) from None

    def _mapping(self, section: FileSection) -> SourceMapping:
        mapping = (
            SourceMapping() if section.mapping is None else read_mapping(self.path(section.mapping))
        )
        return mapping.model_copy(
            update={key: getattr(section, key) for key in section.mapping_keys}
        )


def overlaid(section: S, part: FileSection) -> S:
    """The section with whatever its part sets. Tables of keys, such as `filters`, are merged."""
    changes = {key: getattr(part, key) for key in part.model_fields_set}
    merged = {
        key: getattr(section, key) | value if isinstance(value, dict) else value
        for key, value in changes.items()
    }
    return section.model_copy(update=merged)


def of_sex(frame: pl.DataFrame, sex: str) -> pl.DataFrame:
    """One sex's rows. A table with no sex serves for either."""
    if "sex" not in frame.columns:
        return frame
    rows = frame.filter(pl.col("sex").cast(pl.String) == sex)
    if rows.is_empty():
        raise InputError.of(f"the table has no {sex} rates", "Name a table that has them")
    return rows


def _stated(source: Source, section: FileSection) -> Source:
    changes: dict[str, object] = {} if section.source is None else {"citation": section.source}
    observed = section.observed
    if observed is not None:
        years = (observed,) if isinstance(observed, int) else observed
        changes |= {"first_observed": min(years), "last_observed": max(years)}
    return source.model_copy(update=changes)
