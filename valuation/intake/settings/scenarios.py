"""Reads a file of scenarios."""

from pathlib import Path

from pydantic import Field

from valuation.errors import InputError
from valuation.intake.text.toml_file import TomlFile
from valuation.model.scenario import Scenario
from valuation.model.value import Value


class _ScenarioFile(Value):
    scenario: tuple[Scenario, ...] = Field(min_length=1)


def read_scenarios(path: Path) -> tuple[Scenario, ...]:
    """The `[[scenario]]` tables of a TOML file, each with a name of its own."""
    file = TomlFile.read(path)
    scenarios = file.validate(_ScenarioFile).scenario
    names = [scenario.name for scenario in scenarios]
    for number, name in enumerate(names):
        if name in names[:number]:
            problem, remedy = "an earlier scenario has this name", "Rename one of them"
            key = f"scenario.{number}.name"
            raise file.place(InputError.of(problem, remedy, key=key, value=name))
    return scenarios
