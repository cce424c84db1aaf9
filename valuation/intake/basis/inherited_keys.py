"""The keys of a basis file, laid over those of the basis that it extends."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from valuation.bases.tables.builtin import PREFIX
from valuation.intake.basis.settings import BasisSettings, Converted
from valuation.intake.spec.mapping import SourceMapping
from valuation.model.basis import CAUSES_TOLERANCE
from valuation.model.states import DEAD, SEXES

Keys = dict[str, Any]

#: For each section that reads a table, the keys that act only once its numbers have been read.
AFTER_READING = {
    "interest": set[str](),
    "lapse": {"paid_up_share"},
    "mortality": set[str](),
    "prevalence": {"method", "incidence", "deterioration", "first_age", "last_age"}
    | set(Converted.model_fields),
    "intensities": {"interpolation", "extrapolation"},
    "probabilities": {"years", *Converted.model_fields},
}
_FILES = {"table", "curve", "crude", "scores", "exposures", "histories", "counts"}
_ORIGINS = _FILES | {"rate", "rates", "law", "preset", "form"}
_CITATION = {"source", "observed"}
_WITH_MORTALITY = ("prevalence", "loadings", "dependent_mortality", "recovery", "trend")
_SPELLINGS = {"age_at_issue": "age_rule", "observation_years": "observed", "center": "centre"}


def laid_over(parent: Keys, child: Mapping[str, Any]) -> Keys:
    """Key by key, except that a new origin of numbers ends the keys that described the old one.

    >>> laid_over({"lapse": {"rate": 0.02, "paid_up_share": 0.5}}, {"lapse": {"rates": [0.1, 0]}})
    {'lapse': {'paid_up_share': 0.5, 'rates': [0.1, 0]}}
    """
    own, keys = _in_full(child), dict(parent)
    if any(name in own and name not in parent for name in BasisSettings.ORIGINS):
        keys = _without(keys, {*BasisSettings.ORIGINS, *_WITH_MORTALITY})
    for name in ("prevalence", "intensities", "probabilities"):
        if name in keys:
            keys[name] = _without(keys[name], own.keys() & set(Converted.model_fields))
    keys = _with_one_mortality_a_grade(keys, own)
    for name, value in own.items():
        before = keys.get(name)
        if not (isinstance(before, Mapping) and isinstance(value, Mapping)):
            keys[name] = value
        elif name in AFTER_READING:
            keys[name] = _section(before, value, AFTER_READING[name])
        elif name == "dependent_mortality":
            forms = {
                grade: _section(before.get(grade), form, set()) for grade, form in value.items()
            }
            keys[name] = {**before, **forms}
        else:
            keys[name] = (
                value if name == "causes" and _sum_to_one(value) else _merged(before, value)
            )
    return keys


def with_files(keys: Keys, located: Callable[[str], str]) -> Keys:
    """The keys, with each name of a file replaced by where it is `located`."""

    def section(given: Keys) -> Keys:
        return {key: moved(key, value) for key, value in given.items()}

    def moved(key: str, value: Any) -> Any:
        if key in SEXES and isinstance(value, dict):
            return section(value)
        is_file = key in (*_FILES, "mapping", "scale") and isinstance(value, str)
        is_ours = is_file and (value.lower().startswith(PREFIX) or value.lower() == "bvd")
        return located(value) if is_file and not is_ours else value

    found = {name: section(keys[name]) for name in AFTER_READING if name in keys}
    if forms := keys.get("dependent_mortality"):
        found["dependent_mortality"] = {grade: section(form) for grade, form in forms.items()}
    return keys | found


def _section(before: Any, own: Any, lasting: set[str]) -> Any:
    if not (isinstance(before, Mapping) and isinstance(own, Mapping)):
        return own
    named = own.keys() & _ORIGINS
    if own.keys() >= set(SEXES) and not before.keys() >= set(SEXES):
        named |= set(SEXES)
    if named - before.keys() or own.get("form") not in (None, before.get("form")):
        return {key: value for key, value in before.items() if key in lasting} | dict(own)
    ended = set(_CITATION) if named else set[str]()
    if "table" in named and not own.keys() & set(SEXES):
        ended |= set(SEXES)
    if str(own.get("table")).lower().startswith(PREFIX):
        ended |= {"mapping", "transitions", *SourceMapping.model_fields} - lasting
    if isinstance(own.get("graduation"), Mapping) and "method" in own["graduation"]:
        ended.add("graduation")
    return _merged(_without(before, ended), own)


def _merged(before: Any, own: Any) -> Any:
    if not (isinstance(before, Mapping) and isinstance(own, Mapping)):
        return own
    return {**before, **{key: _merged(before.get(key), value) for key, value in own.items()}}


def _without(keys: Mapping[str, Any], names: set[str]) -> Keys:
    return {key: value for key, value in keys.items() if key not in names}


def _sum_to_one(shares: Mapping[str, Any]) -> bool:
    numbers = [share for share in shares.values() if isinstance(share, int | float)]
    return abs(math.fsum(numbers) - 1) <= CAUSES_TOLERANCE


def _with_one_mortality_a_grade(keys: Keys, own: Keys) -> Keys:
    """A grade's loading on death and its form of mortality take each other's place."""
    forms, loadings = (own.get(name, {}) for name in ("dependent_mortality", "loadings"))
    if not (isinstance(forms, Mapping) and isinstance(loadings, Mapping)):
        return keys
    loaded = {grade for grade, row in loadings.items() if isinstance(row, Mapping) and DEAD in row}
    kept = {
        "dependent_mortality": _without(keys.get("dependent_mortality", {}), loaded),
        "loadings": {
            grade: _without(row, {DEAD}) if grade in forms else row
            for grade, row in keys.get("loadings", {}).items()
        },
    }
    return keys | {name: section for name, section in kept.items() if name in keys}


def _in_full(keys: Mapping[str, Any]) -> Keys:
    """In the spellings in which a basis records its keys."""

    def spelt(table: Mapping[str, Any]) -> Keys:
        return {_SPELLINGS.get(key, key): value for key, value in table.items()}

    own = {
        name: spelt(value) if name in AFTER_READING and isinstance(value, Mapping) else value
        for name, value in spelt(keys).items()
    }
    if isinstance(loadings := own.get("loadings"), Mapping):
        own["loadings"] = {}
        for key, value in loadings.items():
            origin, dot, target = key.partition(".")
            own["loadings"] = _merged(own["loadings"], {origin: {target: value} if dot else value})
    return own
