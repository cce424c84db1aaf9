"""A program that was written against release 1.0.0 keeps working."""

import pytest

from tests.release.surface import surface
from valuation.intake.basis.settings import BasisSettings
from valuation.intake.settings.close_file import CloseSettings
from valuation.intake.settings.scenarios import _ScenarioFile
from valuation.intake.spec.mapping import SourceMapping
from valuation.model.product import Product

FILES = {
    "product": Product,
    "basis": BasisSettings,
    "close": CloseSettings,
    "mapping": SourceMapping,
    "scenarios": _ScenarioFile,
}


@pytest.fixture(scope="module")
def today():
    return surface(FILES)


def pairs(facts):
    return {(owner, fact) for owner, listed in facts.items() for fact in listed}


def test_every_name_parameter_field_command_flag_key_and_default_remains(recorded, today):
    assert sorted(pairs(recorded("surface")["offers"]) - pairs(today["offers"])) == []


def test_nothing_that_was_released_needs_more_than_it_did(recorded, today):
    then = recorded("surface")
    added = pairs(today["needs"]) - pairs(then["needs"])
    assert sorted((owner, name) for owner, name in added if owner in then["offers"]) == []
