"""Solvency II's standard formula for health business similar to life, as dated data.

Articles are those of Commission Delegated Regulation (EU) 2015/35. docs/solvency.md says which
rules were read there, and which are second-hand.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from typing import Any

from valuation.errors import InputError, suggest
from valuation.model.curve import AMENDED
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

    @property
    def is_amended(self) -> bool:
        """Whether these are the rules from 2027, with their taper and their extrapolation."""
        return self.since >= AMENDED

    @property
    def underwriting(self) -> tuple[Scenario, ...]:
        """The scenarios of every risk."""
        return tuple(one for scenarios in self.risks.values() for one in scenarios)

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """Every scenario, underwriting first."""
        return (*self.underwriting, *self.interest)


PREFIX = "solvency2 "


def _scenario(name: str, article: int, words: str, **shocks: Any) -> Scenario:
    description = f"art. {article}: {words}"
    return Scenario(name=PREFIX + name, description=description, cap=True, **shocks)


def _adverse(name: str, article: int, words: str, **shocks: Any) -> Scenario:
    return _scenario(name, article, f"{words}, where adverse", adverse_only=True, **shocks)


def _interest(up: Mapping[str, Any], down: Mapping[str, Any]) -> tuple[Scenario, ...]:
    return (
        _scenario("interest up", 166, "rates up", interest={"basic": True, **up}),
        _scenario("interest down", 167, "rates down", interest={"basic": True, **down}),
    )


def _shifts(per_cent: str, sign: int, last: tuple[int, int] = (60, 0)) -> list[tuple[int, float]]:
    """The figures of years 1, 2, ..., and then the `last`: a maturity and its figure."""
    changes = [*enumerate(map(float, per_cent.split()), 1), last]
    return [(maturity, sign * change / 100) for maturity, change in changes]


def _factors(per_cent: str, sign: int) -> list[tuple[int, float]]:
    return [(maturity, 1 + change) for maturity, change in _shifts(per_cent, sign, (90, 20))]


_UP_2016 = "70 70 64 59 55 52 49 47 44 42 39 37 35 34 33 31 30 29 27 26"
_DOWN_2016 = "75 65 56 50 46 42 39 36 33 31 30 29 28 28 27 28 28 28 29 29"
# From 2027 a rate r becomes r(1 + s) + b, or r(1 − s) − b. These tables of s and b come from one
# transcription, and have not been checked against the Official Journal.
_S_UP = (
    "61 53 49 46 45 41 37 34 32 30 30 30 30 29 28 28 27 26 26 25 25 24 24 23 22 "
    "22 21 21 20 20 20 20 20 20 20 20 21 21 21 21 21 21 21 21 21 21 21 21 21 21"
)
_B_UP = (
    "2.14 1.86 1.72 1.61 1.58 1.44 1.30 1.19 1.12 1.05 1.05 1.05 1.05 1.02 0.98 0.98 0.95 "
    "0.91 0.91 0.88 0.87 0.85 0.82 0.80 0.78 0.76 0.74 0.72 0.70 0.69 0.70 0.71 0.71 0.71 "
    "0.71 0.72 0.72 0.72 0.73 0.73 0.74 0.74 0.75 0.75 0.75 0.75 0.75 0.74 0.74 0.73"
)
_S_DOWN = (
    "58 51 44 40 40 38 37 38 39 40 41 42 43 44 45 47 48 49 49 50 49 50 51 51 52 "
    "52 53 53 53 53 53 53 54 54 54 54 55 55 56 57 57 58 59 61 62 62 63 64 64 65"
)
_B_DOWN = (
    "1.16 0.99 0.83 0.74 0.71 0.67 0.63 0.62 0.61 0.61 0.60 0.60 0.59 0.58 0.57 0.56 0.55 "
    "0.54 0.52 0.50 0.49 0.49 0.48 0.48 0.47 0.46 0.45 0.44 0.42 0.41 0.40 0.39 0.37 0.36 "
    "0.35 0.34 0.33 0.32 0.31 0.30 0.29 0.28 0.27 0.26 0.25 0.23 0.22 0.21 0.19 0.18"
)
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
    interest=_interest(
        up={"factors": _factors(_UP_2016, +1), "least_rise": 0.01},
        down={"factors": _factors(_DOWN_2016, -1), "keep_negative": True},
    ),
    cost_of_capital=CostOfCapital(0.06),  # Arts. 37 and 39.
)

RULES_2027 = replace(
    RULES_2016,
    since=AMENDED,
    source="Delegated Regulation (EU) 2015/35, as amended by (EU) 2026/269",
    interest=_interest(
        up={
            "factors": _factors(_S_UP, +1),
            "shifts": _shifts(_B_UP, +1),
            "extrapolate": True,
            "ufr_shift": 0.0015,
        },
        down={
            "factors": _factors(_S_DOWN, -1),
            "shifts": _shifts(_B_DOWN, -1),
            "floors": [(7, -0.0125), (20, -0.00893)],
            "extrapolate": True,
            "ufr_shift": -0.0015,
        },
    ),
    # The rate is in art. 39, and the floor in recital 9 of 2026/269. The taper is second-hand.
    cost_of_capital=CostOfCapital(0.0475, taper=0.96, floor=0.5),
)


def rules_on(day: date) -> Rules:
    """The rules in force on a date; before 2016, the first ones."""
    return RULES_2027 if day >= RULES_2027.since else RULES_2016


def with_fixed(rules: Rules, products: Collection[str], fixed: Collection[str]) -> Rules:
    """The rules with no revision of the annuities of the `fixed` products (art. 158)."""
    for name in set(fixed) - set(products):
        raise InputError.of("the run has no such product", suggest(name, products), value=name)
    if not fixed:
        return rules
    revisable = {"products": tuple(name for name in products if name not in fixed)}
    revision = tuple(one.model_copy(update=revisable) for one in rules.risks[Risk.REVISION])
    return replace(rules, risks={**rules.risks, Risk.REVISION: revision})


def with_taper(rules: Sequence[Rules], taper: float | None) -> list[Rules]:
    """Some sets of rules, with another taper in those that have one. At least one set must."""
    if taper is None:
        return list(rules)
    if not any(one.is_amended for one in rules):
        problem = f"the risk margin has no taper under the rules in force before {AMENDED}"
        raise InputError.of(problem, "Leave it out", key="taper")
    if not 0 < taper <= 1:
        remedy = "Give a yearly factor above 0 and at most 1"
        raise InputError.of("it is not a taper", remedy, key="taper", value=str(taper))
    return [
        replace(one, cost_of_capital=replace(one.cost_of_capital, taper=taper))
        if one.is_amended
        else one
        for one in rules
    ]
