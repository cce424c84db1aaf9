"""The keys of a basis file, a class for each section."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AliasChoices, Field, StringConstraints, model_validator

from valuation.bases.dependent_mortality.forms import Form
from valuation.bases.prevalence.assumptions import Incidence, PrevalenceMethod, Trend, Year
from valuation.bases.transitions.generators import RepairMethod
from valuation.bases.transitions.interpolation import Extrapolation, Interpolation
from valuation.intake.basis.sections import (
    WORD,
    Age,
    BySex,
    FileSection,
    Number,
    Section,
    Share,
    short_for,
)
from valuation.intake.spec.mapping import SourceMapping
from valuation.model.basis import AgeRule, Expenses, Time
from valuation.model.curve import TailMethod
from valuation.model.value import Value


class InterestSection(FileSection):
    """A flat `rate`, or a `curve`, which `ufr` extends: by default by Smith-Wilson.

    A curve that has a volatility adjustment may name its `basic_curve`, which has none.
    """

    ORIGINS = ("rate", "curve")

    rate: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    curve: str | None = None
    ufr: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    alpha: Annotated[Number, Field(gt=0)] | None = None
    convergence: Annotated[Number, Field(gt=0)] | None = None
    extrapolation: Annotated[TailMethod, WORD] | None = None
    first_smoothing_point: Annotated[Number, Field(gt=0, le=150)] | None = None
    llfr_weights: tuple[tuple[Number, Number], ...] | None = None
    llfr_from: Number | None = None
    basic_curve: str | None = None
    # Beyond two points, it is more likely a percentage that has lost its sign.
    add_volatility_adjustment: Annotated[Number, Field(ge=-0.02, le=0.02)] | None = None

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        self.only_with("curve", "ufr", "mapping", *SourceMapping.model_fields)
        self.only_with("curve", "extrapolation", "basic_curve")
        if self.extrapolation is TailMethod.FROM_2027 and self.convergence is not None:
            raise ValueError(f"convergence goes only with {TailMethod.SMITH_WILSON}")
        if self.extrapolation is None and self.first_smoothing_point is None:
            self.only_with("ufr", "alpha")
        return self.only_with("ufr", "convergence")


class MortalitySection(BySex):
    """A table, `crude` rates to graduate, or the force constant + a·exp(b·age).

    `period_year` holds a table with improvement factors at that calendar year's rates.
    """

    crude: str | None = None
    period_year: Year | None = None
    law: Annotated[Literal["gompertz", "makeham", "gompertz-makeham"], WORD] | None = None
    a: Annotated[Number, Field(gt=0, lt=1)] | None = None
    b: Annotated[Number, Field(gt=0, lt=1)] | None = None
    constant: Share = 0.0

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        if self.law is not None and None in (self.a, self.b):
            raise ValueError("the law, constant + a·exp(b·age), needs a and b")
        if self.crude is not None and self.graduation is None:
            raise ValueError("crude rates need a [mortality.graduation]")
        return self.only_with("law", "a", "b", "constant").check_origin(
            crude=self.crude, law=self.law
        )


class Converted(Value):
    """How probabilities become intensities."""

    repair: Annotated[RepairMethod, WORD] = RepairMethod.NEAREST
    interpolation: Annotated[Interpolation, WORD] = Interpolation.STEP


class PrevalenceSection(BySex, Converted):
    """A table, assessment `scores` or a law, and the method that turns it into incidence."""

    scores: str | None = None
    scale: Annotated[Number, Field(gt=0)] | str | None = None
    law: Annotated[Literal["exponential", "exp-polynomial", "gm"], WORD] | None = None
    coefficients: dict[str, Annotated[tuple[Number, ...], Field(min_length=1)]] | None = None
    centre: Number = Field(default=0.0, validation_alias=AliasChoices("centre", "center"))

    method: Annotated[PrevalenceMethod, WORD] = PrevalenceMethod.PITACCO
    incidence: Annotated[Incidence, WORD] = Incidence.SOLVED
    deterioration: Annotated[Number, Field(ge=0, le=100)] = 1.0
    last_age: Age | None = None

    @property
    def mapping_keys(self) -> set[str]:
        """Here `first_age` is where the basis starts, and not the age of the file's first row."""
        return super().mapping_keys - {"first_age"}

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        if (self.law is None) != (not self.coefficients):
            raise ValueError("law and coefficients go together: coefficients.grade1 = [a0, a1, a2]")
        if self.scale is not None and not (
            self.scores if isinstance(self.scale, str) else self.law
        ):
            raise ValueError("scale is a number with law, and a file of bands with scores")
        self.only_with("law", "centre")
        return self.check_origin(scores=self.scores, law=self.law)


class DependantsForm(FileSection):
    """A `preset`, a `form` with its parameters, or a `table` to fit the form, or the best, to."""

    preset: Annotated[str, WORD] | None = None
    form: Annotated[Form, WORD] | None = None
    table: str | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        if self.preset and (self.form or self.table or self.parameters):
            raise ValueError("a preset takes no form, table or parameters")
        if self.table and self.parameters:
            raise ValueError("the parameters are fitted to the table, and cannot also be given")
        return self


class DependantsSection(DependantsForm):
    """One grade's mortality, for both sexes or for each."""

    male: Annotated[DependantsForm, short_for("preset")] | None = None
    female: Annotated[DependantsForm, short_for("preset")] | None = None

    @model_validator(mode="after")
    def _covers_both_sexes(self) -> Self:
        shared = bool(self.preset or self.form or self.table)
        if not shared and not (self.male and self.female):
            raise ValueError("it needs preset, form or table; or both male and female")
        return self


class RatesSection(BySex):
    """`transitions` names, as from.to, the column of each rate in a table with one for each."""

    transitions: dict[str, dict[str, str | int]] = Field(default_factory=dict)


class PanelSettings(Value):
    """The model fitted to `histories`; `transitions` lists the states that each state may enter."""

    transitions: dict[str, tuple[str, ...]] | None = None
    dead: str = "dead"
    exact_death: bool = True
    age_effect: bool = False


class IntensitiesSection(RatesSection):
    """A table of forces, or the `exposures` or `histories` to estimate them from."""

    exposures: str | None = None
    histories: str | None = None
    panel: PanelSettings = Field(default_factory=PanelSettings)
    interpolation: Annotated[Interpolation, WORD] = Interpolation.STEP
    extrapolation: Annotated[Extrapolation, WORD] = Extrapolation.HOLD

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        self.only_with("histories", "panel")
        return self.check_origin(exposures=self.exposures, histories=self.histories)


class ProbabilitiesSection(RatesSection, Converted):
    """A table of probabilities over `years`, or the `counts` to estimate them from."""

    counts: str | None = None
    years: int = Field(default=1, ge=1, le=25)

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        return self.check_origin(counts=self.counts)


class LapseSection(FileSection):
    """One yearly `rate`, or `rates` or a `table` by policy year."""

    ORIGINS = ("rate", "rates", "table")

    rate: Share | None = None
    rates: Annotated[tuple[Share, ...], Field(min_length=1)] | None = None
    table: str | None = None
    paid_up_share: Annotated[Number, Field(ge=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _keys_suit(self) -> Self:
        return self.only_with("table", "mapping", *SourceMapping.model_fields)


class BasisSettings(Section):
    """A whole basis file."""

    ORIGINS = ("mortality", "intensities", "probabilities")

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
    description: str | None = None
    time: Annotated[Time, WORD] = Time.CONTINUOUS
    age_rule: Annotated[AgeRule, WORD] = Field(
        default=AgeRule.LAST, validation_alias=AliasChoices("age_rule", "age_at_issue")
    )
    limiting_age: Age | None = None
    states: tuple[Annotated[str, Field(min_length=1)], ...] | None = None

    interest: InterestSection
    mortality: MortalitySection | None = None
    prevalence: PrevalenceSection | None = None
    loadings: dict[str, dict[str, Number]] = Field(default_factory=dict)
    dependent_mortality: dict[str, Annotated[DependantsSection, short_for("preset")]] = Field(
        default_factory=dict
    )
    recovery: dict[str, Share] = Field(default_factory=dict)
    trend: Trend | None = None
    intensities: IntensitiesSection | None = None
    probabilities: ProbabilitiesSection | None = None
    lapse: LapseSection | None = None
    expenses: Expenses = Field(default_factory=Expenses)
    causes: dict[str, Number] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _conversion_at_the_top(cls, data: Any) -> Any:
        """`interpolation` and `repair` may stand at the top, for the section that has the rates."""
        if not isinstance(data, Mapping):
            return data
        moved = dict(data)
        for name in ("prevalence", "intensities", "probabilities"):
            for key in Converted.model_fields:
                section = moved.get(name)
                if key in moved and isinstance(section, Mapping) and key not in section:
                    moved[name] = {**section, key: moved.pop(key)}
        return moved

    @model_validator(mode="before")
    @classmethod
    def _dotted_loadings(cls, data: Any) -> Any:
        """A loading's key may be quoted whole, as in "grade1.dead"."""
        if not isinstance(data, Mapping) or not isinstance(data.get("loadings"), Mapping):
            return data
        nested = {
            key: dict(value) if isinstance(value, Mapping) else value
            for key, value in data["loadings"].items()
            if "." not in key
        }
        for key, value in data["loadings"].items():
            origin, dot, target = key.partition(".")
            if dot and isinstance(row := nested.setdefault(origin, {}), dict):
                if target in row:
                    raise ValueError(f"loadings.{key} is given twice")
                row[target] = value
        return {**data, "loadings": nested}

    @model_validator(mode="after")
    def _sections_suit(self) -> Self:
        if self.age_rule is AgeRule.NEAREST and self.time is Time.CONTINUOUS:
            raise ValueError('continuous time uses exact ages: age_rule goes with time = "annual"')
        self.only_with("mortality", "prevalence")
        needing = ("loadings", "dependent_mortality", "recovery", "trend")
        return self.only_with("prevalence", *(key for key in needing if getattr(self, key)))
