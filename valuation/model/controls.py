"""The controls of a close: what each is called, and how it can turn out."""

from dataclasses import dataclass
from enum import StrEnum

#: With no limit of the user's, a reserve that changes by more than this share gives a warning.
NOTABLE_CHANGE = 0.10


class Control(StrEnum):
    """In the order in which they are shown."""

    VANISHED = "vanished"
    IMPOSSIBLE_MOVES = "impossible moves"
    CHANGED_LIVES = "changed lives"
    TOTALS = "control totals"
    CHANGE = "change in reserve"
    CURVE = "curve"
    CLAIMS = "claims"


#: The codes of the warnings that each control may give.
CODES = {
    Control.VANISHED: ("vanished",),
    Control.IMPOSSIBLE_MOVES: ("impossible-moves",),
    Control.CHANGED_LIVES: ("lives-changed",),
    Control.CHANGE: ("reserve-change",),
    Control.CURVE: ("curve-date", "curve-unchanged"),
    Control.CLAIMS: ("claim-after-cover", "claim-in-waiting", "claim-cut-off"),
}


class Result(StrEnum):
    """A `WARNING` is of something to look into that no limit of the user's covers."""

    PASSED = "passed"
    WARNING = "warning"
    BREACH = "breach"
    ACCEPTED = "accepted"
    NOT_CHECKED = "not checked"

    @property
    def needs_attention(self) -> bool:
        """Whether a report's first page tells of it."""
        return self not in (Result.PASSED, Result.NOT_CHECKED)


@dataclass(frozen=True)
class Outcome:
    """One control of one run. `subject` tells apart several of a kind, such as totals.

    `found` is compared with `expected`. `share` is what a limit applies to, and `allowed` that
    limit. `amount` is the money at stake.
    """

    control: Control
    result: Result
    subject: str | None = None
    expected: float | None = None
    found: float | None = None
    share: float | None = None
    allowed: float | None = None
    amount: float | None = None
