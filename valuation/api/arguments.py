"""From the plain values that a caller gives to the types that the package works with."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias, TypeVar

import polars as pl

from valuation.api.notices import log_decisions, warn_of
from valuation.errors import InputError, suggest
from valuation.intake.spec.mapping import SourceMapping, read_mapping
from valuation.intake.tables import Table
from valuation.intake.text.toml_file import validate
from valuation.model.product import Product

File: TypeAlias = str | Path
#: A mapping file, or its keys.
Keys: TypeAlias = File | Mapping[str, object] | None

Choice = TypeVar("Choice", bound=StrEnum)


def choice(kind: type[Choice], word: str, key: str) -> Choice:
    """The member that a word names."""
    try:
        return kind(word)
    except ValueError:
        remedy = suggest(str(word), map(str, kind))
        raise InputError.of(f"there is no such {key}", remedy, key=key, value=word) from None


def several(names: str | Iterable[str]) -> list[str]:
    """One name or many, as a list."""
    return [names] if isinstance(names, str) else list(names)


def path_of(file: File | None) -> Path | None:
    """A file that may not be given."""
    return None if file is None else Path(file)


def paths_of(files: File | Iterable[File] | None) -> list[Path]:
    """No file, one or many, as a list."""
    return [Path(files)] if isinstance(files, str | Path) else [Path(one) for one in files or ()]


def by_name(products: Product | Iterable[Product]) -> dict[str, Product]:
    """One product or many, by their names."""
    named: dict[str, Product] = {}
    for product in [products] if isinstance(products, Product) else products:
        if not isinstance(product, Product):
            remedy = "Give a list of products, as read_product or build_product makes them"
            raise InputError.of("this is not a product", remedy, value=str(product))
        if named.setdefault(product.name, product) != product:
            raise InputError.of("two products have this name", "Give one", value=product.name)
    return named


def mapping_of(mapping: Keys) -> SourceMapping:
    """The mapping in a file, or in its keys."""
    if isinstance(mapping, str | Path):
        return read_mapping(Path(mapping))
    return validate(SourceMapping, mapping or {})


@contextmanager
def as_file(source: File | pl.DataFrame, name: str = "frame") -> Iterator[File]:
    """A frame as a passing file, so that it meets the same checks. Faults call it `name`."""
    if not isinstance(source, pl.DataFrame):
        yield source
        return
    with TemporaryDirectory() as folder:
        path = Path(folder) / Path(name).name
        source.write_parquet(path)
        try:
            yield path
        except InputError as error:
            faults = (replace(f, file=name) if f.file == str(path) else f for f in error.faults)
            raise type(error)(faults, error.count) from None


@contextmanager
def rows_of(
    reader: Callable[[Path, SourceMapping], Table], source: File | pl.DataFrame, mapping: Keys
) -> Iterator[pl.DataFrame]:
    """The checked rows. A fault found while they are in use is placed in their source."""
    with as_file(source) as file:
        table = reader(Path(file), mapping_of(mapping))
        log_decisions(table.decisions)
        warn_of(f"{warning}." for warning in table.warnings)
        try:
            yield table.frame
        except InputError as error:
            raise error.in_file(str(file)) from None
