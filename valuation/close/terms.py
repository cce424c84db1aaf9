"""What a run values its policies with, and how each policy finds its product and its basis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from valuation.errors import FAULTS_SHOWN, Fault, InputError, suggest
from valuation.intake.text.codes import name_of, respell
from valuation.model.basis import Basis
from valuation.model.product import Product
from valuation.model.purposes import replaced, replacements
from valuation.model.run_interest import RunInterest


def as_used(
    policies: pl.DataFrame, for_purposes: Sequence[str], purpose: str, interest: RunInterest
) -> pl.DataFrame:
    """Any policies, with a run's interest and those of `for_purposes` that are for its purpose."""
    return interest.policies(replaced(policies, replacements(purpose, for_purposes)))


@dataclass(frozen=True, eq=False)
class RunTerms:
    """Products and bases by name. With no one `basis`, a policy takes its own or its product's."""

    basis: str | None
    products: Mapping[str, Product]
    bases: Mapping[str, Basis]

    def split(self, policies: pl.DataFrame) -> Iterator[tuple[Basis, pl.DataFrame]]:
        """Policies by basis, with products and states spelt as the run spells them."""
        names = self.basis_names(policies)
        for name, basis in self.bases.items():
            book = (
                policies
                if (names == name).all(ignore_nulls=False)
                else policies.filter(names == name)
            )
            if book.height:
                yield basis, respell(book, self.products, basis.states.names)

    def basis_names(self, policies: pl.DataFrame) -> pl.Series:
        """The basis that each policy asks for, spelt as the run's if it is one of them, or null."""
        if self.basis is not None:
            return pl.repeat(self.basis, policies.height, eager=True)
        defaults = {name: product.basis for name, product in self.products.items()}
        products = respell(policies.select("product", "state"), self.products, ())["product"]
        asked = products.replace_strict(defaults, default=None, return_dtype=pl.String)
        if "basis" in policies.columns:
            asked = policies["basis"].fill_null(asked)
        spelt = {text: name_of(text, self.bases) or text for text in asked.drop_nulls().unique()}
        return asked.replace(spelt)

    def without_basis(self, policies: pl.DataFrame, known: Sequence[str]) -> Iterator[InputError]:
        """The refusal of any policies that `split` leaves out. `known` names all the bases."""
        lost = policies.select("policy_id", "product", basis=self.basis_names(policies)).filter(
            ~pl.col("basis").is_in(list(self.bases)).fill_null(False)
        )
        if lost.height:
            faults = [self._fault(known, *row) for row in lost.head(FAULTS_SHOWN).iter_rows()]
            yield InputError(faults, lost.height)

    def _fault(
        self, bases: Sequence[str], policy_id: str, product: str, basis: str | None
    ) -> Fault:
        if basis is not None:
            remedy = suggest(basis, bases) if bases else "Load it with `valuation basis load FILE`"
            problem, column, value = "there is no such basis", "basis", basis
        elif name_of(product, self.products) is None:
            remedy = "Correct it, or load it with `valuation product load FILE`"
            problem, column, value = "there is no such product", "product", product
        else:
            remedy = "Give --basis, or name one in this column or in the product"
            problem, column, value = "neither it nor its product names a basis", "basis", None
        return Fault(problem, remedy, policy_id=policy_id, column=column, value=value)
