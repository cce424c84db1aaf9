"""Reads the file that describes a close, and finds the files that it names for a date."""

import datetime
import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from valuation.errors import InputError, suggest
from valuation.intake.basis.interest import interest_curve
from valuation.intake.basis.sections import Number
from valuation.intake.basis.settings import InterestSection
from valuation.intake.basis.trail import Trail, under_key
from valuation.intake.sources.sql import SqlSource
from valuation.intake.text.toml_file import TomlFile
from valuation.model.basis import Basis
from valuation.model.controls import CODES
from valuation.model.curve import Curve
from valuation.model.defaults import PORTFOLIO, PURPOSE
from valuation.model.periods import Period
from valuation.model.policies import USUAL_RATE
from valuation.model.run_interest import RunInterest, curve_date, is_interest
from valuation.model.schedule import Schedule
from valuation.model.treaty import MOST_DEFAULT_PROBABILITY
from valuation.model.value import Value

DATE_FIELDS = ("date", "year", "quarter", "month", "day")
RUN_FIELDS = ("portfolio", "purpose", "version", "run_id")
_FIELD = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_PASSWORD = re.compile(r"://[^/@]*:.*@|password=", re.IGNORECASE)


def filled(pattern: str, date: datetime.date, **others: object) -> str:
    """`pattern` with its fields, such as `{date}` or `{date:%Y%m}`, written out."""
    parts = (date, date.year, (date.month + 2) // 3, f"{date:%m}", f"{date:%d}")
    fields = dict(zip(DATE_FIELDS, parts, strict=True)) | others
    return _FIELD.sub(lambda found: format(fields[found[1]], found[2] or ""), pattern)


def _with_fields(*known: str) -> AfterValidator:
    def check(pattern: str) -> str:
        for name, style in _FIELD.findall(pattern):
            if name not in known:
                raise InputError.of(f"there is no field {{{name}}}", suggest(name, known))
            if style and name != "date":
                raise InputError.of(f"{{{name}}} takes no format", "Use one such as {date:%Y%m}")
        return pattern

    return AfterValidator(check)


def _must_vary(pattern: str) -> str:
    """Otherwise one period's data would stand in for another's, unnoticed."""
    ends = ((2026, 9, 30), (2026, 6, 30), (2025, 9, 30))
    others = dict.fromkeys(RUN_FIELDS, "")
    if len({filled(pattern, datetime.date(*end), **others) for end in ends}) < len(ends):
        raise InputError.of(
            "this is the same for different periods",
            "Put the valuation date in it, as {date}, {date:%Y%m} or {year}Q{quarter}",
            value=pattern,
        )
    return pattern


def _workbook_kind(pattern: str) -> str:
    if not pattern.lower().endswith(".xlsx"):
        raise ValueError("it should end in .xlsx")
    return pattern


def _journal_kind(pattern: str) -> str:
    if not pattern.lower().endswith((".csv", ".xlsx")):
        raise ValueError("it should end in .csv or .xlsx")
    return pattern


def _a_control(code: str) -> str:
    known = [one for codes in CODES.values() for one in codes]
    if code not in known:
        raise InputError.of("no control warns with this code", suggest(code, known), value=code)
    return code


def _report_kind(pattern: str) -> str:
    if not pattern.lower().endswith((".html", ".xlsx")):
        raise ValueError("it should end in .html or .xlsx")
    return pattern


Pattern = Annotated[str, Field(min_length=1), _with_fields(*DATE_FIELDS)]
Dated = Annotated[Pattern, AfterValidator(_must_vary)]
Report = Annotated[str, _with_fields(*DATE_FIELDS, *RUN_FIELDS), AfterValidator(_report_kind)]
Workbook = Annotated[str, _with_fields(*DATE_FIELDS, *RUN_FIELDS), AfterValidator(_workbook_kind)]
Journal = Annotated[str, _with_fields(*DATE_FIELDS, *RUN_FIELDS), AfterValidator(_journal_kind)]
Name = Annotated[str, Field(pattern=r"\S")]
Rate = Annotated[Number, Field(ge=USUAL_RATE[0], le=USUAL_RATE[1])]
ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str | dict) else given)


class PolicySource(Value):
    """A `file`, or a `query` on the database at `url` or in the variable `url_variable`."""

    file: Dated | None = None
    query: Dated | None = None
    url: str | None = None
    url_variable: str | None = None
    mapping: Pattern | None = None
    allow_rejects: bool = False
    exits: Dated | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if _PASSWORD.search(f"{self.url} {self.url_variable}"):
            raise InputError.of(
                "a password does not belong in this file",
                'Put the URL in an environment variable, and name it: url_variable = "POLICY_DB"',
            )
        given = {key for key in ("file", "query", "url", "url_variable") if getattr(self, key)}
        if given not in ({"file"}, {"query", "url"}, {"query", "url_variable"}):
            raise ValueError("it needs a file, or else a query with one of url and url_variable")
        return self


class Valuation(Value):
    """One purpose: its basis, the date's curve, and what to make of its run."""

    purpose: Name = PURPOSE
    basis: Pattern | None = None
    curve: Dated | None = None
    interest: InterestSection | None = None
    rate: Rate | None = None
    max_rate: Rate | None = None
    replace_technical_rates: bool = False
    provision: Pattern | None = None
    journal: Journal | None = None
    runoff: Period | None = None
    group_by: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    band_years: int = Field(default=10, ge=1)
    scenarios: Annotated[tuple[Pattern, ...], ONE_OR_MORE] = ()
    fixed: Annotated[tuple[Name, ...], ONE_OR_MORE] = ()
    taper: float | None = Field(default=None, gt=0, le=1)
    default_probability: float | None = Field(default=None, ge=0, le=MOST_DEFAULT_PROBABILITY)
    templates: Workbook | None = None
    duration: bool = False
    key_rates: tuple[Number, ...] = ()
    movement: bool = False
    experience: bool = False
    report: Annotated[tuple[Report, ...], ONE_OR_MORE] = ()
    language: Literal["en", "es"] = "en"

    @property
    def compares(self) -> bool:
        """Whether it needs an earlier run."""
        return self.movement or self.experience

    @property
    def interest_is_the_runs(self) -> bool:
        """Whether `interest` is as `run --curve`. If not, it replaces that of `basis` alone."""
        return self.basis is None or self.replace_technical_rates

    @model_validator(mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        """`runoff = true` is by year, and `interest` holds the options of `curve`."""
        if not isinstance(given, dict):
            return given
        keys = dict(given)
        if isinstance(keys.get("runoff"), bool):
            keys["runoff"] = Period.YEAR if keys["runoff"] else None
        options = keys.get("interest", {})
        if isinstance(options, dict) and (curve := keys.get("curve", options.get("curve"))):
            keys |= {"curve": curve, "interest": options | {"curve": curve}}
        return keys

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        if self.interest is not None and self.rate is not None:
            raise ValueError("it takes a rate or else a curve or an interest, not both")
        if self.replace_technical_rates and self.interest is None and self.rate is None:
            raise ValueError("replace_technical_rates goes only with a curve or a rate")
        if self.journal and self.provision is None:
            raise ValueError("journal goes only with provision")
        if self.group_by and self.runoff is None:
            raise ValueError("group_by goes only with runoff")
        if "band_years" in self.model_fields_set and "age_band" not in self.group_by:
            raise ValueError("band_years goes only with a run-off grouped by age_band")
        if self.interest is not None and self.interest.basic_curve is not None:
            _must_vary(self.interest.basic_curve)
        if self.key_rates and not self.duration:
            raise ValueError("key_rates goes only with duration")
        if any(earlier >= later for earlier, later in pairwise([0, *self.key_rates])):
            raise ValueError("key_rates should be rising maturities, above 0")
        return self


class Limits(Value):
    """What stops a close. The two limits are shares, and `stop_on` lists codes of warnings."""

    max_vanished: Annotated[Number, Field(ge=0, le=1)] | None = None
    max_change: Annotated[Number, Field(ge=0)] | None = None
    totals: Dated | None = None
    stop_on: Annotated[tuple[Annotated[str, AfterValidator(_a_control)], ...], ONE_OR_MORE] = ()


class CloseSettings(Value):
    """The keys of a close file."""

    name: Annotated[str, Field(pattern=r"^[\w .-]+$")] | None = None
    portfolio: Name = PORTFOLIO
    products: Annotated[tuple[Pattern, ...], ONE_OR_MORE] = ()
    bases: Annotated[tuple[Pattern, ...], ONE_OR_MORE] = ()
    workers: int | None = Field(default=None, ge=1)
    cluster: str | None = None
    retries: int = Field(default=3, ge=0, le=100)
    retry_seconds: float = Field(default=60, ge=0)
    schedule: Schedule | None = None
    policies: PolicySource
    controls: Limits = Limits()
    valuation: Annotated[tuple[Valuation, ...], Field(min_length=1), ONE_OR_MORE]

    @model_validator(mode="after")
    def _nothing_collides(self) -> Self:
        purposes = [valuation.purpose for valuation in self.valuation]
        if len(set(purposes)) < len(purposes):
            raise InputError.of(
                "two valuations have the same purpose", "Give each its own", key="valuation"
            )
        reports = [
            filled(pattern, end, portfolio="", purpose=one.purpose, version=1)
            for one in self.valuation
            for pattern in (*one.report, one.journal)
            for end in (datetime.date(2026, 9, 30), datetime.date(2026, 6, 30))
            if pattern and "{run_id}" not in pattern
        ]
        if len(set(reports)) < len(reports):
            raise InputError.of(
                "one report would overwrite another",
                "Put {date} and {purpose}, or {run_id}, in its name",
                key="valuation",
            )
        return self


@dataclass(frozen=True)
class CloseFile:
    """A close's settings, and the file that their paths are relative to."""

    file: TomlFile
    settings: CloseSettings

    @property
    def path(self) -> Path:
        """Where the file is."""
        return self.file.path

    @property
    def name(self) -> str:
        """What its deployment is called: by default, as its portfolio is."""
        return self.settings.name or re.sub(r"[^\w .-]", "-", self.settings.portfolio)

    @property
    def schedule(self) -> Schedule:
        """The schedule, which only a close of one given date can do without."""
        if self.settings.schedule is None:
            raise self.refusal(
                "there is no [schedule]",
                'Add one, with every = "quarter" and timezone = "Europe/Madrid"',
            )
        return self.settings.schedule

    def refusal(
        self, problem: str, remedy: str, key: str | None = None, value: str | None = None
    ) -> InputError:
        """The error for a fault at a key of this file."""
        return self.file.place(InputError.of(problem, remedy, key=key, value=value))

    def located(self, pattern: str, date: datetime.date, **others: object) -> Path:
        """The path that a pattern stands for at a date."""
        return self.path.parent / filled(pattern, date, **others).replace("\\", "/")

    def matches(self, pattern: str, date: datetime.date, key: str) -> list[Path]:
        """The files that a pattern finds, in which `*` stands for any text. There must be one."""
        wanted = self.located(pattern, date)
        if not (found := self._found(pattern, date)):
            raise self.refusal(
                f"the file for {date} has not arrived: nothing matches {wanted}",
                f"Once it is there, run `valuation close {self.path} --date {date}`",
                key,
            )
        return found

    def _found(self, pattern: str, date: datetime.date) -> list[Path]:
        relative = glob.escape(filled(pattern, date).replace("\\", "/")).replace("[*]", "*")
        names = sorted(glob.glob(relative, root_dir=self.path.parent))  # noqa: PTH207
        return [self.path.parent / name for name in names]

    def match(self, pattern: str, date: datetime.date, key: str) -> Path:
        """The one file that a pattern finds."""
        first, *others = self.matches(pattern, date, key)
        if others:
            names = ", ".join(path.name for path in (first, *others))
            raise self.refusal(f"several files match for {date}: {names}", "Leave only one", key)
        return first

    def policy_source(self, date: datetime.date) -> Path | SqlSource:
        """The extract at a date."""
        source = self.settings.policies
        if source.query is None:
            return self.match(source.file or "", date, "policies.file")
        return SqlSource(self.source_url(), query=filled(source.query, date))

    def has_exits(self, date: datetime.date) -> bool:
        """Whether a file of the exits in the period to a date has arrived."""
        pattern = self.settings.policies.exits
        return pattern is not None and bool(self._found(pattern, date))

    def exits(self, date: datetime.date) -> Path | None:
        """The causes of the exits in the period to a date, if the close has such files."""
        pattern = self.settings.policies.exits
        return None if pattern is None else self.match(pattern, date, "policies.exits")

    def scenarios(self, name: str, date: datetime.date) -> str | Path:
        """A file of scenarios, or else the name of a built-in set."""
        is_file = name.lower().endswith(".toml")
        return self.match(name, date, "valuation.scenarios") if is_file else name

    def source_url(self) -> str:
        """The URL of the database that the query reads. It may hold a password."""
        source = self.settings.policies
        url = source.url or os.environ.get(source.url_variable or "")
        if not url:
            raise self.refusal(
                "this environment variable is not set",
                "Set it to the URL of the database that holds the policies",
                "policies.url_variable",
                source.url_variable,
            )
        return url if "://" in url else f"sqlite:///{self.path.parent / url}"

    def with_interest(self, basis: Basis, section: InterestSection, date: datetime.date) -> Basis:
        """`basis` on the section's interest at a date, with its audit trail changed to suit."""
        section, before = self._dated(section, date), basis.provenance
        curve, trail = self._curve(section)
        stated = section.model_dump(mode="json", exclude_unset=True)
        inputs = {role: rows for role, rows in before.inputs.items() if not is_interest(role)}
        sources = (source for source in before.sources if not is_interest(source.role))
        provenance = replace(
            before,
            settings=before.settings | {"interest": stated},
            inputs=inputs | trail.inputs,
            sources=(*trail.sources, *sources),
            warnings=(*before.warnings, *trail.warnings),
        )
        return replace(basis, curve=curve, provenance=provenance)

    def run_interest(self, valuation: Valuation, date: datetime.date) -> RunInterest:
        """The interest that a valuation's run sets for itself at a date."""
        if valuation.interest is None or not valuation.interest_is_the_runs:
            flat = None if valuation.rate is None else Curve.flat(valuation.rate)
            return RunInterest(curve=flat, max_rate=valuation.max_rate)
        section = self._dated(valuation.interest, date)
        curve, trail = self._curve(section)
        return RunInterest(
            curve=curve,
            source=section.curve and Path(section.curve).name,
            dated=curve_date(trail.sources),
            max_rate=valuation.max_rate,
        )

    def _dated(self, section: InterestSection, date: datetime.date) -> InterestSection:
        named = {"curve": "valuation.curve", "basic_curve": "valuation.interest.basic_curve"}
        files = {
            key: str(self.match(name, date, place).resolve())
            for key, place in named.items()
            if (name := getattr(section, key)) is not None
        }
        return section.model_copy(update=files)

    def _curve(self, section: InterestSection) -> tuple[Curve, Trail]:
        trail = Trail(self.path.parent)
        with self.placed(), under_key("valuation.interest"):
            return interest_curve(section, trail), trail

    @contextmanager
    def placed(self) -> Iterator[None]:
        """Name this file in each fault that names none."""
        try:
            yield
        except InputError as error:
            raise self.file.place(error) from None


def read_close(path: Path) -> CloseFile:
    """The close in a TOML file."""
    file = TomlFile.read(path)
    return CloseFile(file, file.validate(CloseSettings))
