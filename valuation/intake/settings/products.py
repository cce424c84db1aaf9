"""Reads a product file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from valuation.intake.spec.codes import FREQUENCIES
from valuation.intake.spec.spelling import fold
from valuation.intake.spec.toml_file import TomlFile
from valuation.model.product import Product

_WORDS: dict[str, dict[str, int | str]] = {
    "frequency": {**FREQUENCIES, "continuous": "continuous", "continua": "continuous"},
    "timing": {
        **dict.fromkeys(("arrears", "inarrears", "vencida", "pospagable"), "arrears"),
        **dict.fromkeys(("advance", "inadvance", "anticipada", "prepagable"), "advance"),
    },
}


def read_product(path: Path) -> Product:
    """The product in a TOML file. A frequency or a timing may be a word, in English or Spanish."""
    file = TomlFile.read(path)
    return file.validate(Product, in_plain_words(file.data))


def in_plain_words(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A product's keys, with each frequency and timing as `Product` spells it."""
    return {key: _plain(key, value) for key, value in keys.items()}


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return in_plain_words(value)
    if isinstance(value, list):
        return [_plain(key, item) for item in value]
    if isinstance(value, str):
        return _WORDS.get(key, {}).get(fold(value), value.strip())
    return value
