"""Reads every table that the keys of a basis name, and makes the `Basis`."""

from valuation.bases.derivation import Derivation
from valuation.bases.review.audit import repair_summary
from valuation.errors import InputError
from valuation.intake.basis.interest import interest_curve
from valuation.intake.basis.population import derive_from_population
from valuation.intake.basis.rates import derive_from_intensities, derive_from_probabilities
from valuation.intake.basis.settings import BasisSettings, LapseSection
from valuation.intake.basis.trail import Trail, under_key
from valuation.intake.rates.tables import read_lapses
from valuation.intake.text.toml_file import validate
from valuation.model.basis import Basis, Lapse, Provenance, Time
from valuation.model.states import DEAD, StateSpace

# The key of `Provenance.settings` that says how each file was understood.
DECISIONS = "decisions"


def assemble(settings: BasisSettings, trail: Trail) -> Basis:
    """The basis that `settings` describe, with no parent and no adjustment."""
    with under_key("interest"):
        curve = interest_curve(settings.interest, trail)
    with under_key("lapse"):
        lapse = lapse_of(settings.lapse, trail)
    derived = derivation_of(settings, trail)
    stated = settings.model_dump(mode="json", exclude_unset=True)
    stated[DECISIONS] = trail.decisions
    provenance = Provenance(
        settings=stated,
        inputs=trail.inputs,
        sources=derived.sources,
        repairs=derived.repairs,
        warnings=derived.warnings,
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


def derivation_of(settings: BasisSettings, trail: Trail) -> Derivation:
    """The transitions, with the trail's sources and warnings before their own."""
    derived = _derive(settings, trail)
    if settings.time is Time.ANNUAL and len(derived.transitions.durations) > 1:
        raise InputError.of(
            "the yearly matrix model cannot honour rates that depend on the claim's duration",
            'Use time = "continuous", or a table with no duration column',
            key="time",
        )
    warnings = [*trail.warnings, *derived.warnings, repair_summary(derived.repairs)]
    return Derivation(
        derived.transitions,
        derived.repairs,
        tuple(dict.fromkeys(filter(None, warnings))),
        (*trail.sources, *derived.sources),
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


def lapse_of(section: LapseSection | None, trail: Trail) -> Lapse:
    """The rates of a [lapse] section."""
    if section is None:
        return Lapse()
    if section.table is None:
        rates = list(section.rates or [section.rate or 0.0])
    else:
        rates = trail.read("lapse", section.table, section, read_lapses)["rate"].to_list()
    return validate(Lapse, {"rates": rates, "paid_up_share": section.paid_up_share})
