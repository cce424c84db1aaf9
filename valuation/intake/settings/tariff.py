"""Reads the file of a product's tariff into the pairs of ages and rates that it stands for."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import polars as pl

from valuation.errors import InputError
from valuation.intake.basis.sections import FileSection
from valuation.intake.basis.trail import Trail, of_sex, under_key
from valuation.intake.rates.tables import read_tariff
from valuation.intake.text.toml_file import validate
from valuation.model.states import SEXES

KEY = "premium.tariff"


class TariffFile(FileSection):
    """A `table`, and the keys of a mapping that say how to read it."""

    table: str


def with_tariff_read(keys: dict[str, Any], trail: Trail) -> dict[str, Any]:
    """A product's keys, with the numbers of a tariff in place of the name of any file."""
    premium = keys.get("premium")
    if not isinstance(premium, Mapping) or "tariff" not in premium:
        return keys
    given = premium["tariff"]
    if isinstance(given, Mapping) and given.keys() & set(SEXES):
        tariff = {sex: _numbers(own, trail, f"{KEY}.{sex}", sex) for sex, own in given.items()}
    else:
        tariff = _numbers(given, trail, KEY)
    return keys | {"premium": {**premium, "tariff": tariff}}


def _numbers(given: Any, trail: Trail, key: str, sex: str | None = None) -> Any:
    if not isinstance(given, str | PathLike | Mapping):
        return given
    section = _section(given if isinstance(given, Mapping) else {"table": str(given)}, key)
    with under_key(key):
        frame = trail.read("tariff", section.table, section, read_tariff)
        if sex is not None:
            return _pairs(of_sex(frame, sex))
    if "sex" not in frame.columns:
        return _pairs(frame)
    return {name: _pairs(of_sex(frame, name)) for name in frame["sex"].unique()}


def _section(given: Mapping[str, Any], key: str) -> TariffFile:
    try:
        section = validate(TariffFile, given)
    except InputError as error:
        placed = (replace(f, key=f"{key}.{f.key}" if f.key else key) for f in error.faults)
        raise InputError(placed) from None
    for unkept in sorted(section.model_fields_set & {"source", "observed"}):
        raise InputError.of("a product keeps no sources", "Remove it", key=f"{key}.{unkept}")
    return section


def _pairs(frame: pl.DataFrame) -> list[tuple[int, float]]:
    return frame.select("age", "rate").rows()
