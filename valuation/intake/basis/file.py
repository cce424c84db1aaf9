"""Reads a basis file, and every table that it names, into a `Basis`."""

from collections.abc import Mapping
from pathlib import Path

from valuation.bases.derivation import Derivation
from valuation.bases.review.audit import repair_summary
from valuation.errors import InputError
from valuation.intake.basis.interest import interest_curve
from valuation.intake.basis.population import derive_from_population
from valuation.intake.basis.rates import derive_from_intensities, derive_from_probabilities
from valuation.intake.basis.settings import BasisSettings, LapseSection
from valuation.intake.basis.trail import Trail, under_key
from valuation.intake.rates.tables import read_lapses
from valuation.intake.text.toml_file import TomlFile, validate
from valuation.model.basis import Basis, Lapse, Provenance, Time
from valuation.model.states import DEAD, StateSpace

# The key of `Provenance.settings` that says how each file was understood.
DECISIONS = "decisions"


def read_basis(path: Path) -> Basis:
    """The basis in a TOML file. Its `provenance.warnings` hold all that a user must be told."""
    file = TomlFile.read(Path(path))
    settings = file.validate(BasisSettings)
    try:
        return build_basis(settings, file.path.parent)
    except InputError as error:
        raise file.place(error) from None


def build_basis(
    settings: BasisSettings, folder: Path = Path(), stand_ins: Mapping[str, Path] | None = None
) -> Basis:
    """The basis that `settings` describe, whose paths are relative to `folder`.

    `stand_ins` gives the files of the names that are not paths.
    """
    trail = Trail(folder, stand_ins or {})
    with under_key("interest"):
        curve = interest_curve(settings.interest, trail)
    with under_key("lapse"):
        lapse = _lapse(settings.lapse, trail)
    derived = _derive(settings, trail)
    if settings.time is Time.ANNUAL and len(derived.transitions.durations) > 1:
        raise InputError.of(
            "the yearly matrix model cannot honour rates that depend on the claim's duration",
            'Use time = "continuous", or a table with no duration column',
            key="time",
        )
    warnings = [*trail.warnings, *derived.warnings, repair_summary(derived.repairs)]
    stated = settings.model_dump(mode="json", exclude_unset=True)
    stated[DECISIONS] = trail.decisions
    provenance = Provenance(
        settings=stated,
        inputs=trail.inputs,
        sources=(*trail.sources, *derived.sources),
        repairs=derived.repairs,
        warnings=tuple(dict.fromkeys(filter(None, warnings))),
    )
    return Basis(
        settings.name,
        derived.transitions,
        curve,
        settings.time,
        settings.age_rule,
        lapse,
        settings.expenses,
        provenance=provenance,
        causes=settings.causes,
    )


def _derive(settings: BasisSettings, trail: Trail) -> Derivation:
    states = None
    if settings.states is not None:
        names = [name.strip() for name in settings.states]
        states = StateSpace(tuple(sorted(names, key=lambda name: name == DEAD)))
    if settings.intensities is not None:
        return derive_from_intensities(settings, settings.intensities, states, trail)
    if settings.probabilities is not None:
        return derive_from_probabilities(settings, settings.probabilities, states, trail)
    if settings.mortality is not None:
        return derive_from_population(settings, settings.mortality, states, trail)
    raise AssertionError("validated settings have transitions")


def _lapse(section: LapseSection | None, trail: Trail) -> Lapse:
    if section is None:
        return Lapse()
    if section.table is None:
        rates = list(section.rates or [section.rate or 0.0])
    else:
        rates = trail.read("lapse", section.table, section, read_lapses)["rate"].to_list()
    return validate(Lapse, {"rates": rates, "paid_up_share": section.paid_up_share})
