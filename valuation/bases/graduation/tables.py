"""Graduating a frame: one fit for each sex, grade or transition."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor

import numpy as np
import polars as pl
from pydantic import JsonValue

from valuation.bases.graduation.diagnostics import standardised_deviations
from valuation.bases.graduation.fit import Fit, graduate
from valuation.bases.graduation.observed import Observed
from valuation.bases.graduation.settings import Graduation, RateKind
from valuation.errors import InputError
from valuation.model.arrays import FloatArray

KEYS = ("sex", "year", "duration", "from", "to")


@dataclass(frozen=True, eq=False)
class ColumnFit:
    """The fit of one column for one value of the keys, which `key` holds as a single row."""

    label: str
    key: Mapping[str, pl.Series]
    column: str
    fit: Fit

    def frame(self, columns: Mapping[str, FloatArray]) -> pl.DataFrame:
        """`columns`, after the keys."""
        keys = (pl.lit(key[0], key.dtype).alias(name) for name, key in self.key.items())
        return pl.DataFrame(columns).select(*keys, pl.all())


@dataclass(frozen=True, eq=False)
class GraduatedTable:
    """The fits of a frame."""

    graduation: Graduation
    series: tuple[ColumnFit, ...]

    @property
    def method(self) -> str:
        """The method, as a basis file names it."""
        return self.graduation.method.value

    @property
    def fits(self) -> dict[str, Fit]:
        """Each fit, by a label such as "female grade2"."""
        return {series.label: series.fit for series in self.series}

    @property
    def frame(self) -> pl.DataFrame:
        """The keys, every whole `age`, and the graduated columns."""
        return self.at_steps_of(1).cast({"age": pl.Int64})

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every fit's warnings, and the ages at which a table goes beyond its data."""
        return tuple(
            _labelled(series.label, warning)
            for series in self.series
            for warning in (*series.fit.warnings, *self._beyond_the_data(series.fit))
        )

    def at_steps_of(self, years: float) -> pl.DataFrame:
        """As `frame`, at ages that are `years` apart."""
        parts: dict[str, list[pl.DataFrame]] = {}
        for series in self.series:
            first, last = self._span(series.fit)
            ages = np.round(np.arange(first, last + 1e-9, years), 9)
            try:
                rates = series.fit.at(ages)
            except InputError as error:
                raise _labelled_error(series.label, error) from None
            parts.setdefault(series.column, []).append(
                series.frame({"age": ages, series.column: rates})
            )
        first_column, *others = (pl.concat(frames) for frames in parts.values())
        return first_column.hstack([other.to_series(-1) for other in others])

    def comparison(self) -> pl.DataFrame:
        """A row an observation: the keys, `age`, `rate`, `fitted` and `residual`.

        Bands add `age_to`; exposures add the standardised `deviation`; and several graduated
        columns add the name of each, as `column`.
        """
        several = len({series.column for series in self.series}) > 1
        frames = []
        for series in self.series:
            observed, fitted = series.fit.observed, series.fit.fitted
            columns = {"age": observed.ages}
            if observed.ages_to is not None:
                columns["age_to"] = observed.ages_to
            columns |= {"rate": observed.rates, "fitted": fitted, "residual": series.fit.residuals}
            if observed.exposures is not None:
                columns["deviation"] = standardised_deviations(observed, fitted, observed.exposures)
            frame = series.frame(columns)
            frames.append(
                frame.select(pl.lit(series.column).alias("column"), pl.all()) if several else frame
            )
        rows, ages = pl.concat(frames), pl.selectors.starts_with("age")
        return rows.cast({ages: pl.Int64}) if (rows["age"] % 1 == 0).all() else rows

    def record(self) -> dict[str, JsonValue]:
        """The settings, and each fit's parameters and diagnostics, as a basis stores them."""
        return {
            "settings": self.graduation.model_dump(mode="json", exclude_defaults=True),
            "fits": {label: fit.record() for label, fit in self.fits.items()},
        }

    def _span(self, fit: Fit) -> tuple[int, int]:
        first, last = self.graduation.first_age, self.graduation.last_age
        first = ceil(fit.observed.ages[0]) if first is None else first
        last = floor(fit.observed.ends[-1]) if last is None else last
        if first > last:
            raise InputError.of(
                f"the table would run from age {first} to age {last}",
                "Give a first_age and a last_age with ages between them",
            )
        return first, last

    def _beyond_the_data(self, fit: Fit) -> Iterator[str]:
        first, last = self._span(fit)
        how = "are extrapolated" if fit.curve.extrapolates else "stay level"
        if first < fit.observed.ages[0]:
            yield f"the rates {how} before age {fit.observed.ages[0]:g}, where the data start"
        if last > fit.observed.ends[-1]:
            yield f"the rates {how} after age {fit.observed.ends[-1]:g}, where the data end"


def rate_columns(frame: pl.DataFrame) -> list[str]:
    """The columns that hold rates to graduate."""
    return frame.drop(*KEYS, "age", "age_to", "exposure", "line", strict=False).columns


def graduate_table(
    frame: pl.DataFrame,
    graduation: Graduation,
    columns: Sequence[str] = ("rate",),
    kind: RateKind = RateKind.PROBABILITY,
) -> GraduatedTable:
    """Graduate each of `columns`, for each value of those of `KEYS` that the frame has.

    The frame has `age`, and may have `age_to` (null in an open band), `exposure` and `line`.
    """
    if frame.is_empty():
        raise InputError.of("there are no rates to graduate", "Give a row for each age")
    keys = [key for key in KEYS if key in frame.columns]
    series = []
    for rows in frame.partition_by(keys) if keys else [frame]:
        key = {name: rows[name].head(1) for name in keys}
        for column in columns:
            words = [str(value[0]) for value in key.values() if value[0] is not None]
            label = " ".join([*words, column] if len(columns) > 1 or not words else words)
            try:
                fit = graduate(_observed(rows.sort("age"), column, kind), graduation)
            except InputError as error:
                raise _labelled_error(label, error) from None
            series.append(ColumnFit(label, key, column, fit))
    return GraduatedTable(graduation, tuple(series))


def _observed(rows: pl.DataFrame, column: str, kind: RateKind) -> Observed:
    def numbers(name: str) -> FloatArray:
        return rows[name].cast(pl.Float64).to_numpy()

    return Observed(
        ages=numbers("age"),
        rates=numbers(column),
        exposures=numbers("exposure") if "exposure" in rows.columns else None,
        ages_to=numbers("age_to") if "age_to" in rows.columns else None,
        kind=kind,
        lines=rows["line"].to_numpy() if "line" in rows.columns else None,
    )


def _labelled(label: str, text: str) -> str:
    return text if label == "rate" else f"{label}: {text}"


def _labelled_error(label: str, error: InputError) -> InputError:
    faults = (replace(fault, problem=_labelled(label, fault.problem)) for fault in error.faults)
    return type(error)(faults, error.count)
