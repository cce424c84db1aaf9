"""The [interest] section of a basis file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from valuation.bases.tables.extrapolation import extrapolated, with_adjustment
from valuation.bases.tables.smith_wilson import smith_wilson
from valuation.errors import InputError
from valuation.intake.basis.settings import InterestSection
from valuation.intake.basis.trail import Trail
from valuation.intake.rates.curves import read_spot_rates
from valuation.intake.text.toml_file import validate
from valuation.model.coded_warning import coded
from valuation.model.curve import EURO, YEARS, Curve, Tail, TailMethod
from valuation.model.run_interest import curve_date

_OF_THE_TAIL = {"first_smoothing_point", "llfr_weights", "llfr_from", "ufr", "alpha"}


def interest_curve(section: InterestSection, trail: Trail) -> Curve:
    """The flat rate or the curve of an [interest] section, with its basic curve if that differs."""
    if section.curve is None:
        curve, adjusted = _with(Curve.flat(section.rate or 0.0), _tail(section, {})), False
    else:
        curve, adjusted = _read("interest", section.curve, section, trail)
    if section.add_volatility_adjustment is not None:
        if adjusted or section.basic_curve is not None:
            problem, key = (
                "the curve has a volatility adjustment already",
                "add_volatility_adjustment",
            )
            raise InputError.of(problem, "Give the curve without one", key=f"interest.{key}")
        added = with_adjustment(curve, curve.tail or EURO, section.add_volatility_adjustment)
        return _with(added, curve.tail, curve) if section.add_volatility_adjustment else curve
    if section.basic_curve is not None:
        basic, _ = _read("interest.basic", section.basic_curve, section, trail)
        return _with(curve, curve.tail, basic)
    if adjusted and section.curve is not None:
        return _with(curve, curve.tail, _other_sheet(section.curve, section, trail))
    return curve


def _other_sheet(workbook: str, section: InterestSection, trail: Trail) -> Curve | None:
    """The basic curve in EIOPA's workbook. A copy without it still serves for a valuation."""
    plain = section.model_copy(update={"volatility_adjustment": False, "sheet": None})
    unrecorded = replace(trail, inputs={}, sources=[], warnings=[], decisions=[], files={})
    try:
        return _read("interest", workbook, plain, unrecorded)[0]
    except InputError:
        trail.warnings.append(coded("no-basic-curve.workbook"))
        return None


def _read(role: str, name: str, section: InterestSection, trail: Trail) -> tuple[Curve, bool]:
    """A file's curve, extended if that is asked, and whether it says that it is adjusted."""
    spots = trail.read(role, name, section, read_spot_rates)
    published: dict[str, Any] = dict(trail.sources[-1].parameters)
    if "last_liquid" in published and (dated := curve_date(trail.sources[-1:])):
        published["method"] = TailMethod.on(dated)
    if section.ufr is None and section.extrapolation in (None, published.get("method")):
        curve = _with(_curve(spots), _tail(section, published))
    else:
        curve = _extended(role, spots, section, published, trail)
    return curve, bool(published.get("volatility_adjustment"))


def _extended(
    role: str,
    spots: pl.DataFrame,
    section: InterestSection,
    published: Mapping[str, Any],
    trail: Trail,
) -> Curve:
    """A curve that its publisher has extended is extended afresh, from its last liquid maturity."""
    if (ufr := published.get("ufr") if section.ufr is None else section.ufr) is None:
        remedy = "Give the ultimate forward rate, such as ufr = 0.033"
        raise InputError.of("an extrapolation needs ufr", remedy, key="interest.extrapolation")
    method = section.extrapolation or published.get("method", TailMethod.SMITH_WILSON)
    last, known = published.get("last_liquid"), {**published, "method": method}
    if method is TailMethod.FROM_2027 and last is None:
        known["last_liquid"] = min(spots["maturity"][-1], EURO.first_smoothing_point)
    tail = _tail(section, known) or EURO
    if method is TailMethod.FROM_2027:
        needed = max(maturity for maturity, _ in tail.weights)
        if needed > spots["maturity"][-1]:
            problem = f"the extrapolation reads the rate for {needed:g} years, beyond the curve's"
            remedy = "Add that rate, or correct first_smoothing_point or llfr_weights"
            raise InputError.of(problem, remedy, key="interest.extrapolation")
        last, curve = tail.first_smoothing_point, extrapolated(_curve(spots), tail)
        parameters = tail.model_dump(mode="json", include=_OF_THE_TAIL, exclude_none=True)
    else:
        if last is not None:
            spots = spots.filter(pl.col("maturity") <= last)
        elif spots["maturity"][-1] >= YEARS[-1]:
            raise InputError.of(
                f"the curve already runs to {YEARS[-1]:g} years, so this would have no effect",
                "Remove it, or leave only the liquid maturities in the file",
                key="interest.ufr",
            )
        convergence = section.convergence or published.get("convergence")
        curve = smith_wilson(_curve(spots), ufr, section.alpha, convergence)
        stated = {"ufr": ufr, "alpha": section.alpha, "convergence": convergence}
        parameters = {key: value for key, value in stated.items() if value is not None}
    if last is not None:
        trail.decisions.append(f"{role}: rates after {last:g} years tend to ufr {ufr:g}")
    trail.keep(f"{role}.raw", spots)
    trail.cite(role, f"extended from {role}.raw", section, method.value, parameters)
    return _with(curve, tail)


def _tail(section: InterestSection, published: Mapping[str, Any]) -> Tail | None:
    """What the section says of the later rates, laid over what the curve's publisher says."""
    names = {"last_liquid": "first_smoothing_point", "alpha_from_2027": "alpha"}
    known = {
        names.get(key, key): published[key] for key in (*names, "method", "ufr") if key in published
    }
    stated = section.model_dump(include=_OF_THE_TAIL, exclude_none=True)
    if known.get("method") is TailMethod.SMITH_WILSON and section.ufr is not None:
        stated.pop("alpha", None)  # That one is Smith-Wilson's own.
    return validate(Tail, known | stated) if known or stated else None


def _with(curve: Curve, tail: Tail | None, basic: Curve | None = None) -> Curve:
    """The curve with its terms, once sure that its rates are possible."""
    points = {"maturities": curve.maturities, "spots": curve.spots, "tail": tail}
    if basic is None:
        return validate(Curve, points)
    return validate(Curve, points | {"basic": _with(basic, None)})


def _curve(spots: pl.DataFrame) -> Curve:
    points = {"maturities": spots["maturity"].to_list(), "spots": spots["spot"].to_list()}
    return validate(Curve, points)
