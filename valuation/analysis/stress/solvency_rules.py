"""Solvency II's standard formula for health business similar to life, as dated data.

Articles are those of Commission Delegated Regulation (EU) 2015/35.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from typing import Any

from valuation.model.scenario import Move, Scenario
from valuation.model.states import DEAD


class Risk(StrEnum):
    """The sub-modules of SLT health underwriting risk."""

    MORTALITY = "mortality"
    LONGEVITY = "longevity"
    DISABILITY = "disability"
    EXPENSE = "expense"
    REVISION = "revision"
    LAPSE = "lapse"


@dataclass(frozen=True)
class CostOfCapital:
    """The capital of year t costs `rate`, weighted by max(`taper`^t, `floor`)."""

    rate: float
    taper: float = 1.0
    floor: float = 1.0


@dataclass(frozen=True, eq=False)
class Rules:
    """The rules from one date. A risk's capital is the greatest loss among its scenarios."""

    since: date
    source: str
    risks: Mapping[Risk, tuple[Scenario, ...]]
    correlations: Mapping[tuple[Risk, Risk], float]
    interest: tuple[Scenario, ...]
    cost_of_capital: CostOfCapital
    caveats: tuple[str, ...] = ()

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """Every scenario, underwriting first."""
        return (*(one for scenarios in self.risks.values() for one in scenarios), *self.interest)


PREFIX = "solvency2 "


def _scenario(name: str, article: int, words: str, **shocks: Any) -> Scenario:
    description = f"art. {article}: {words}"
    return Scenario(name=PREFIX + name, description=description, cap=True, **shocks)


def _adverse(name: str, article: int, words: str, **shocks: Any) -> Scenario:
    return _scenario(name, article, f"{words}, where adverse", adverse_only=True, **shocks)


def _by_maturity(per_cent: str, sign: int) -> list[tuple[int, float]]:
    maturities = [*range(1, 21), 90]
    changes = zip(maturities, map(int, per_cent.split()), strict=True)
    return [(maturity, 1 + sign * change / 100) for maturity, change in changes]


_RATES_UP = _by_maturity("70 70 64 59 55 52 49 47 44 42 39 37 35 34 33 31 30 29 27 26 20", +1)
_RATES_DOWN = _by_maturity("75 65 56 50 46 42 39 36 33 31 30 29 28 28 27 28 28 28 29 29 20", -1)
_DISABILITY = [
    *({"kind": kind, "factor": 1.35, "to_year": 1} for kind in (Move.INCIDENCE, Move.WORSENING)),
    *({"kind": kind, "factor": 1.25, "from_year": 2} for kind in (Move.INCIDENCE, Move.WORSENING)),
    *({"kind": kind, "factor": 0.80} for kind in (Move.RECOVERY, Move.IMPROVEMENT)),
]

RULES_2016 = Rules(
    since=date(2016, 1, 1),
    source="Delegated Regulation (EU) 2015/35",
    risks={
        Risk.MORTALITY: (
            _adverse("mortality", 152, "mortality +15%", shocks=[{"to": DEAD, "factor": 1.15}]),
        ),
        Risk.LONGEVITY: (
            _adverse("longevity", 153, "mortality -20%", shocks=[{"to": DEAD, "factor": 0.80}]),
        ),
        Risk.DISABILITY: (
            _scenario(
                "disability",
                156,
                "incidence and worsening +35% for a year, then +25%; recovery -20%",
                shocks=_DISABILITY,
            ),
        ),
        Risk.EXPENSE: (
            _scenario(
                "expense",
                157,
                "expenses +10%, inflation +1 point",
                expenses={"factor": 1.10, "inflation_shift": 0.01},
            ),
        ),
        Risk.REVISION: (_scenario("revision", 158, "annuities +4%", annuity={"factor": 1.04}),),
        Risk.LAPSE: (
            _adverse("lapse up", 159, "lapses +50%", lapse={"factor": 1.5}),
            _adverse("lapse down", 159, "lapses -50%", lapse={"factor": 0.5, "max_fall": 0.2}),
            _adverse("mass lapse", 159, "40% leave at once", lapse={"mass": 0.4}),
        ),
    },
    # Art. 151. Every other pair is 0.
    correlations={
        (Risk.MORTALITY, Risk.LONGEVITY): -0.25,
        (Risk.MORTALITY, Risk.DISABILITY): 0.25,
        (Risk.MORTALITY, Risk.EXPENSE): 0.25,
        (Risk.LONGEVITY, Risk.EXPENSE): 0.25,
        (Risk.LONGEVITY, Risk.REVISION): 0.25,
        (Risk.LONGEVITY, Risk.LAPSE): 0.25,
        (Risk.EXPENSE, Risk.DISABILITY): 0.5,
        (Risk.EXPENSE, Risk.REVISION): 0.5,
        (Risk.EXPENSE, Risk.LAPSE): 0.5,
    },
    interest=(
        _scenario(
            "interest up", 166, "rates up", interest={"factors": _RATES_UP, "least_rise": 0.01}
        ),
        _scenario(
            "interest down",
            167,
            "rates down",
            interest={"factors": _RATES_DOWN, "keep_negative": True},
        ),
    ),
    cost_of_capital=CostOfCapital(0.06),  # Arts. 37 and 39.
)

RULES_2027 = replace(
    RULES_2016,
    since=date(2027, 1, 30),
    source="Delegated Regulation (EU) 2015/35, as amended by (EU) 2026/269",
    cost_of_capital=CostOfCapital(0.0475, floor=0.5),
    caveats=(
        "the interest shocks are those in force before 30 January 2027: "
        "give the amended ones in a scenario file",
    ),
)


def rules_on(day: date) -> Rules:
    """The rules in force on a date; before 2016, the first ones."""
    return RULES_2027 if day >= RULES_2027.since else RULES_2016
