"""One figure: what its source says, and what this package computes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

# Of a present value that is solved numerically. A basis holds a curved intensity to the same.
CONTINUOUS_ACCURACY = 1e-5


class Origin(StrEnum):
    """Where an expected value comes from.

    A `REFERENCE` value was computed independently of this package, and nobody published it. A
    `ROUND_TRIP` fits rates that were made from published parameters, whose data are not available.
    """

    PUBLISHED = "published"
    REFERENCE = "reference"
    ROUND_TRIP = "round trip"


class Verdict(StrEnum):
    """The verdict on a figure."""

    PASS = "pass"
    KNOWN_DIFFERENCE = "known difference"
    FAIL = "fail"


@dataclass(frozen=True)
class Figure:
    """`printed` is the expected value with the digits of its source.

    `tolerance` is absolute. A known difference has a `reason`, and the `reference` figure that the
    source's stated inputs do give.
    """

    case: str
    source: str
    origin: Origin
    printed: str
    computed: float
    tolerance: float
    reason: str | None = None
    reference: "Figure | None" = None

    @property
    def expected(self) -> float:
        """The printed value as a number."""
        return _number(self.printed)

    @property
    def shown(self) -> str:
        """The computed value, to one more decimal than the printed one unless it must be exact."""
        return f"{self.computed:,.{_decimals(self.printed) + (self.tolerance != 0)}f}"

    @property
    def status(self) -> Verdict:
        """Whether the computed value is within the tolerance, and any reference's. NaN never is."""
        if not abs(self.computed - self.expected) <= self.tolerance:
            return Verdict.FAIL
        if self.reference is None:
            return Verdict.PASS
        return Verdict.KNOWN_DIFFERENCE if self.reference.status is Verdict.PASS else Verdict.FAIL


@dataclass(frozen=True)
class Citation:
    """A source's figures, and how closely they must be met.

    The tolerance is `absolute`, or a share of each figure if `relative`. With neither it is half a
    unit of the last digit printed.
    """

    source: str
    origin: Origin = Origin.PUBLISHED
    absolute: float | None = None
    relative: float | None = None

    def figure(self, case: str, printed: str, computed: float) -> Figure:
        """Set a computed value against the printed one."""
        tolerance = self.absolute
        if self.relative is not None:
            tolerance = self.relative * abs(_number(printed))
        elif tolerance is None:
            tolerance = 0.5 / 10 ** _decimals(printed)
        return Figure(case, self.source, self.origin, printed, float(computed), tolerance)

    def figures(
        self, case: str, labels: Iterable[object], printed: str, computed: Iterable[float]
    ) -> Iterator[Figure]:
        """A figure for each label, which fills the {} in `case`. Spaces separate `printed`."""
        for label, text, value in zip(labels, printed.split(), computed, strict=True):
            yield self.figure(case.format(label), text, value)


@dataclass(frozen=True)
class KnownDifference:
    """Published figures that their source's stated inputs do not give, for this `reason`.

    The bound owes nothing to this package's result. It is the gap from the printed value to an
    independent reference value, plus that value's tolerance. A result that leaves the reference
    fails, even if it moves towards the printed value.
    """

    source: str
    reason: str

    def figure(self, case: str, printed: str, reference: Figure) -> Figure:
        """Set the computed value of a `reference` figure against the printed one."""
        bound = abs(reference.expected - _number(printed)) + reference.tolerance
        return Figure(
            case,
            self.source,
            Origin.PUBLISHED,
            printed,
            reference.computed,
            bound,
            self.reason,
            reference,
        )

    def figures(
        self, case: str, labels: Iterable[object], printed: str, references: Iterable[Figure]
    ) -> Iterator[Figure]:
        """A figure for each label, as in `Citation.figures`."""
        for label, text, reference in zip(labels, printed.split(), references, strict=True):
            yield self.figure(case.format(label), text, reference)


def _number(printed: str) -> float:
    return float(printed.replace(",", ""))


def _decimals(printed: str) -> int:
    return len(printed.partition(".")[2])
