"""Reads a product file, and any tariff that it names."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from valuation.errors import InputError
from valuation.intake.basis.trail import Trail
from valuation.intake.settings.tariff import with_tariff_read
from valuation.intake.text.codes import FREQUENCIES
from valuation.intake.text.spelling import fold
from valuation.intake.text.toml_file import TomlFile, validate
from valuation.model.product import Product

Tell = Callable[[Iterable[str]], None]

_WORDS: dict[str, dict[str, int | str]] = {
    "frequency": {**FREQUENCIES, "continuous": "continuous", "continua": "continuous"},
    "timing": {
        **dict.fromkeys(("arrears", "inarrears", "vencida", "pospagable"), "arrears"),
        **dict.fromkeys(("advance", "inadvance", "anticipada", "prepagable"), "advance"),
    },
}


def read_product(path: Path, tell: Tell | None = None) -> Product:
    """The product in a TOML file. A frequency or a timing may be a word, in English or Spanish."""
    file = TomlFile.read(path)
    try:
        return build_product(file.data, file.path.parent, tell=tell)
    except InputError as error:
        raise file.place(error) from None


def build_product(
    keys: Mapping[str, Any],
    folder: Path = Path(),
    stand_ins: Mapping[str, Path] | None = None,
    tell: Tell | None = None,
) -> Product:
    """The product that `keys` describe, whose paths are relative to `folder`.

    `stand_ins` gives the files of the names that are not paths. `tell` hears how each was read.
    """
    trail = Trail(folder, stand_ins or {})
    product = validate(Product, with_tariff_read(_in_plain_words(keys), trail))
    if tell is not None:
        tell(trail.decisions)
    return product


def _in_plain_words(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A product's keys, with each frequency and timing as `Product` spells it."""
    return {key: _plain(key, value) for key, value in keys.items()}


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return _in_plain_words(value)
    if isinstance(value, list):
        return [_plain(key, item) for item in value]
    if isinstance(value, str):
        return _WORDS.get(key, {}).get(fold(value), value.strip())
    return value
