"""What the sections of a basis file share: spellings, origins, mappings and sexes."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import AliasChoices, BeforeValidator, Field, model_validator

from valuation.bases.derivation import OLDEST_AGE
from valuation.bases.graduation.settings import Graduation
from valuation.bases.prevalence.assumptions import Year
from valuation.intake.spec.mapping import SourceMapping
from valuation.model.value import Value

WORDS = {
    "anual": "annual",
    "continuo": "continuous",
    "loglinear": "log-linear",
    "last-birthday": "last",
    "nearest-birthday": "nearest",
    "actuarial": "nearest",
    "zero": "zeroing",
    "diagonal": "zeroing",
    "israel-rosenthal-wei": "weighted",
    "rickayzen": "rickayzen-walsh",
}


def _plain_word(given: Any) -> Any:
    """A choice such as `Log_Linear` in the spelling that its enum uses."""
    if not isinstance(given, str):
        return given
    word = "-".join(given.lower().replace("_", " ").split())
    return WORDS.get(word, word)


def _no_boolean(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("it should be a number")
    return given


def short_for(key: str) -> BeforeValidator:
    """Lets a text stand for a section that holds only `key`."""
    return BeforeValidator(lambda given: {key: given} if isinstance(given, str) else given)


WORD = BeforeValidator(_plain_word)
Number = Annotated[float, BeforeValidator(_no_boolean)]
Age = Annotated[int, Field(ge=0, le=OLDEST_AGE), BeforeValidator(_no_boolean)]
Share = Annotated[Number, Field(ge=0, lt=1)]


class Section(Value):
    """A section in which exactly one of `ORIGINS` says where the numbers come from."""

    ORIGINS: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        given = [key for key in self.ORIGINS if getattr(self, key) is not None]
        if self.ORIGINS and not given:
            raise ValueError(f"it needs one of {', '.join(self.ORIGINS)}")
        if len(given) > 1:
            raise ValueError(f"it takes only one of {' and '.join(given)}")
        return self

    def only_with(self, origin: str, *keys: str) -> Self:
        """Refuse any of `keys` that is set, unless `origin` is."""
        stray = [key for key in keys if key in self.model_fields_set]
        if stray and getattr(self, origin) is None:
            raise ValueError(f"{stray[0]} goes only with {origin}")
        return self


class FileSection(SourceMapping, Section):
    """A section that reads a file: the keys of a mapping, or a `mapping` file, and its origin."""

    mapping: str | None = None
    source: str | None = None
    observed: Year | tuple[Year, Year] | None = Field(
        default=None, validation_alias=AliasChoices("observed", "observation_years")
    )

    @property
    def mapping_keys(self) -> set[str]:
        """The keys that are set, and that say how to read the file."""
        return self.model_fields_set & set(SourceMapping.model_fields)


class Part(FileSection):
    """One sex's table. What it does not set is its section's."""

    table: str | None = None


PartKey = Annotated[Part, short_for("table")]


class Graduated(FileSection):
    """A section whose rates may be graduated before they are used."""

    graduation: Annotated[Graduation, short_for("method")] | None = None


class BySex(Graduated):
    """A table for both sexes, or one for each."""

    table: str | None = None
    male: PartKey | None = None
    female: PartKey | None = None

    @property
    def sexes(self) -> dict[str, Part]:
        """Each sex's part, where either has one. The other then takes the section's `table`."""
        shared = Part() if self.table and (self.male or self.female) else None
        parts = {"male": self.male or shared, "female": self.female or shared}
        return {sex: part for sex, part in parts.items() if part is not None}

    def check_origin(self, **others: object) -> Self:
        """Refuse a section with no table, or with a table and one of `others` as well."""
        origins = {"table": self.table or self.sexes or None, **others}
        given = [key for key, value in origins.items() if value is not None]
        if len(given) != 1:
            raise ValueError(f"it needs exactly one of {', '.join(origins)}; or male and female")
        if self.table and self.sexes and all(part.table for part in self.sexes.values()):
            raise ValueError("it takes table, or a table for male and for female, but not both")
        return self
