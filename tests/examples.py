"""The bases and products of `examples/`, read once."""

from functools import cache
from pathlib import Path

from valuation.intake.basis.file import read_basis
from valuation.intake.settings.products import read_product

EXAMPLES = Path(__file__).parents[1] / "examples"


@cache
def example(folder, basis, product):
    return read_basis(EXAMPLES / folder / f"{basis}.toml"), read_product(
        EXAMPLES / folder / f"{product}.toml"
    )
