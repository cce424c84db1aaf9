"""The built-in sets of scenarios."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from string import ascii_uppercase

from valuation.analysis.stress.solvency_rules import rules_on
from valuation.errors import InputError, suggest
from valuation.intake.settings.scenarios import read_scenarios
from valuation.model.scenario import (
    ExpenseShock,
    IndexationShock,
    InterestShock,
    LapseShock,
    Move,
    Scenario,
    Shock,
)
from valuation.model.value import Value

SOLVENCY_2 = "solvency2"
UP, DOWN = 1.1, 0.9
_SENIOR_AGE = 65


def _on_moves(factors: Mapping[Move, float], age: int = 0, name: str | None = None) -> Scenario:
    words = ", ".join(f"{kind} {factor - 1:+.0%}" for kind, factor in factors.items())
    words = words.replace("-mortality", " mortality") + (f", from age {age}" if age else "")
    shocks = tuple(Shock(kind=kind, factor=factors[kind], from_age=age) for kind in factors)
    return Scenario(name=name or words, description=words, shocks=shocks, cap=True)


def _leung() -> tuple[Scenario, ...]:
    kinds, ages = (Move.INCIDENCE, Move.CLAIM_MORTALITY, Move.RECOVERY), (0, _SENIOR_AGE)
    alone = [({kind: factor}, age) for age in ages for kind in kinds for factor in (UP, DOWN)]
    together = [
        (dict(zip(kinds, factors, strict=True)), age)
        for factors in ((UP, DOWN, DOWN), (DOWN, UP, UP))
        for age in ages
    ]
    lettered = zip(alone + together, ascii_uppercase, strict=False)
    return tuple(_on_moves(factors, age, letter) for (factors, age), letter in lettered)


def _standard() -> tuple[Scenario, ...]:
    kinds = [kind for kind in Move if kind is not Move.IMPROVEMENT]
    scenarios = [_on_moves({kind: factor}) for kind in kinds for factor in (UP, DOWN)]
    shares = {f"{factor - 1:+.0%}": factor for factor in (UP, DOWN)}
    points = {"+1 point": 0.01, "-1 point": -0.01}
    others: dict[str, Mapping[str, Value]] = {
        "interest": {f"interest {size}": InterestShock(shift=by) for size, by in points.items()},
        "lapse": {f"lapses {size}": LapseShock(factor=by) for size, by in shares.items()},
        "expenses": {f"expenses {size}": ExpenseShock(factor=by) for size, by in shares.items()}
        | {f"inflation {size}": ExpenseShock(inflation_shift=by) for size, by in points.items()},
        "indexation": {
            f"indexation {size}": IndexationShock(shift=by, only_indexed=True)
            for size, by in points.items()
        },
    }
    scenarios += [
        Scenario.model_validate({"name": name, "description": name, key: shock, "cap": True})
        for key, shocks in others.items()
        for name, shock in shocks.items()
    ]
    return tuple(scenarios)


#: Leung's scenarios A to P, on the claim states of each product.
LEUNG_16 = _leung()
#: One assumption at a time, up and down.
STANDARD = _standard()
_SETS = {"leung-16": LEUNG_16, "standard": STANDARD}
BUILT_IN = (*_SETS, SOLVENCY_2)


def find_scenarios(name_or_file: str | Path, on: date | None = None) -> tuple[Scenario, ...]:
    """A built-in set, or the scenarios of a file. Solvency II's are those in force `on` a date."""
    if name_or_file == SOLVENCY_2:
        return rules_on(on or date.today()).scenarios
    if name_or_file in BUILT_IN:
        return _SETS[str(name_or_file)]
    if not Path(name_or_file).is_file():
        raise InputError.of(
            "there is no such file, and no built-in set of scenarios of that name",
            f"{suggest(str(name_or_file), BUILT_IN)}, or the path of a TOML file",
            value=str(name_or_file),
        )
    return read_scenarios(Path(name_or_file))
