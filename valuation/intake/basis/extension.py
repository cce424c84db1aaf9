"""A basis from another: its own keys over its parent's, and then its adjustments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from valuation.bases.adjustments import adjusted
from valuation.errors import InputError
from valuation.intake.basis.assembly import DECISIONS, derivation_of, lapse_of
from valuation.intake.basis.inherited_keys import Keys, laid_over
from valuation.intake.basis.inherited_tables import ChildTrail, as_written, is_of, on_kept_tables
from valuation.intake.basis.interest import interest_curve
from valuation.intake.basis.sections import Number
from valuation.intake.basis.settings import BasisSettings, InterestSection, LapseSection
from valuation.intake.basis.trail import Trail, under_key
from valuation.intake.text.toml_file import validate
from valuation.model.adjustment import Adjustment, Name, Parent
from valuation.model.basis import Basis, Expenses, Provenance
from valuation.model.coded_warning import coded
from valuation.model.value import Value

_NOT_INHERITED = ("name", "description", DECISIONS)


@dataclass(frozen=True, eq=False)
class Generation:
    """A basis with all its keys, and the audit trail of any `stored` one that it descends from."""

    basis: Basis
    keys: Keys
    stored: Provenance = field(default_factory=Provenance)


class BasisFile(BasisSettings):
    """Every key of a basis file. The audit trail holds these two apart from the others."""

    extends: str | None = Field(default=None, exclude=True)
    adjustment: tuple[Adjustment, ...] = Field(default=(), exclude=True)


class _ApartFromRates(Value):
    """The keys that a child can change with no new derivation of the transitions."""

    name: Name
    description: str | None = None
    extends: str = Field(exclude=True)
    adjustment: tuple[Adjustment, ...] = Field(default=(), exclude=True)
    interest: InterestSection | None = None
    lapse: LapseSection | None = None
    expenses: Expenses = Field(default_factory=Expenses)
    causes: dict[str, Number] = Field(default_factory=dict)


def extended(
    earlier: Generation,
    parent: Parent,
    own: Mapping[str, Any],
    folder: Path,
    stand_ins: Mapping[str, Path],
) -> Generation:
    """The child that the `own` keys make of the `earlier` basis."""
    before = earlier.basis
    inherited = {key: value for key, value in earlier.keys.items() if key not in _NOT_INHERITED}
    keys = laid_over(inherited | _numbers_of(before, own), own)
    apart = validate(
        _ApartFromRates, {k: keys[k] for k in own if k in _ApartFromRates.model_fields}
    )
    trails = [ChildTrail(folder, stand_ins, stored=earlier.stored) for _ in range(2)]
    basis = _with_assumptions(before, apart, trails[0])
    recorded = inherited | apart.model_dump(mode="json", exclude_unset=True)
    if own.keys() - apart.model_fields_set:
        keys |= {name: recorded[name] for name in ("lapse", "expenses") if name in recorded}
        recorded = validate(BasisFile, keys).model_dump(mode="json", exclude_unset=True)
        settings = validate(BasisSettings, on_kept_tables(recorded, earlier.stored))
        basis = _derived_again(basis, settings, trails[1])

    told = None if parent.version else before.provenance.settings.get(DECISIONS)
    decisions = [
        *(told if isinstance(told, list) else ()),
        *trails[0].decisions,
        *trails[1].decisions,
    ]
    provenance = replace(
        basis.provenance,
        settings=as_written(recorded) | {DECISIONS: list(dict.fromkeys(map(str, decisions)))},
        parents=(parent, *before.provenance.parents),
    )
    basis = with_adjustments(replace(basis, provenance=provenance), apart.adjustment)
    return Generation(basis, recorded, earlier.stored)


def with_adjustments(basis: Basis, adjustments: Sequence[Adjustment]) -> Basis:
    """The basis with further adjustments, in its rates and on its record."""
    earlier, warnings = basis.provenance.adjustments, []
    for place, one in enumerate(adjustments):
        if any(one.name == other.name for other in adjustments[:place]):
            problem, remedy = "an earlier adjustment has this name", "Rename one of them"
            raise InputError.of(problem, remedy, key=f"adjustment.{place}.name", value=one.name)
        if any(one.name == other.name for other in earlier):
            warnings.append(coded("adjustment-repeated", name=one.name))
    basis = _with_rates_adjusted(basis, adjustments, warnings)
    return replace(
        basis, provenance=replace(basis.provenance, adjustments=(*earlier, *adjustments))
    )


def _with_rates_adjusted(
    basis: Basis, adjustments: Sequence[Adjustment], warnings: Sequence[str] = ()
) -> Basis:
    derived = adjusted(basis.transitions, basis.time, adjustments)
    told = tuple(dict.fromkeys([*basis.provenance.warnings, *warnings, *derived.warnings]))
    provenance = replace(basis.provenance, warnings=told)
    return replace(basis, transitions=derived.transitions, provenance=provenance)


def _numbers_of(basis: Basis, own: Mapping[str, Any]) -> Keys:
    """In place of their keys, which a basis made in Python lacks, and which may name a file."""
    numbers = {"expenses": basis.expenses.model_dump(exclude_defaults=True), "causes": basis.causes}
    lapse = own.get("lapse")
    if isinstance(lapse, Mapping) and lapse.keys() <= {"rate", "rates", "paid_up_share"}:
        numbers["lapse"] = basis.lapse.model_dump(mode="json")
    return numbers


def _with_assumptions(before: Basis, own: _ApartFromRates, trail: Trail) -> Basis:
    changes = {
        key: getattr(own, key) for key in own.model_fields_set & {"name", "expenses", "causes"}
    }
    basis, ended = replace(before, **changes), []
    if own.interest is not None:
        with under_key("interest"):
            basis = replace(basis, curve=interest_curve(own.interest, trail))
        ended.append("interest")
    if own.lapse is not None:
        with under_key("lapse"):
            basis = replace(basis, lapse=lapse_of(own.lapse, trail))
        ended += ["lapse"] * bool(own.lapse.table or basis.lapse.rates != before.lapse.rates)
    old = before.provenance
    provenance = replace(
        old,
        inputs={role: rows for role, rows in old.inputs.items() if not is_of(role, *ended)}
        | trail.inputs,
        sources=(*trail.sources, *(one for one in old.sources if not is_of(one.role, *ended))),
        warnings=(*old.warnings, *trail.warnings),
    )
    return replace(basis, provenance=provenance)


def _derived_again(basis: Basis, settings: BasisSettings, trail: Trail) -> Basis:
    """With new transitions, on which the adjustments of its parents are made again."""
    derived, old, lasting = derivation_of(settings, trail), basis.provenance, ("interest", "lapse")
    provenance = replace(
        old,
        inputs={role: rows for role, rows in old.inputs.items() if is_of(role, *lasting)}
        | trail.inputs,
        sources=(*(one for one in old.sources if is_of(one.role, *lasting)), *derived.sources),
        repairs=derived.repairs,
        warnings=derived.warnings,
    )
    basis = replace(
        basis,
        transitions=derived.transitions,
        time=settings.time,
        age_rule=settings.age_rule,
        provenance=provenance,
    )
    try:
        return _with_rates_adjusted(basis, old.adjustments)
    except InputError as error:
        raise InputError(replace(fault, key="extends") for fault in error.faults) from None
