"""The order in which to read a run's warnings: first what the last approved run did not have."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum

from valuation.model.coded_warning import CodedWarning, all_recognised

#: A standing warning has grown once its count or its amount passes this multiple of the last.
GROWTH = 2


class Standing(StrEnum):
    """In the order in which they are shown."""

    NEW = "new"
    GROWN = "grown"
    STANDING = "standing"


@dataclass(frozen=True)
class Earlier:
    """An approved run, with the count and the amount of each topic that it warned of."""

    run_id: int
    sizes: Mapping[str, tuple[int, float | None]]


def in_order(texts: Iterable[str], earlier: Earlier | None) -> list[tuple[Standing, CodedWarning]]:
    """Each distinct warning, by standing and then by the amount at stake.

    With no earlier run, all are new.
    """

    def standing(warning: CodedWarning) -> Standing:
        if earlier is None or warning.topic not in earlier.sizes:
            return Standing.NEW
        pairs = zip((warning.cases, warning.amount), earlier.sizes[warning.topic], strict=True)
        grown = any(abs(now or 0) > GROWTH * abs(then or 0) for now, then in pairs)
        return Standing.GROWN if grown else Standing.STANDING

    rated = [(standing(warning), warning) for warning in all_recognised(texts)]
    return sorted(rated, key=lambda one: (list(Standing).index(one[0]), -abs(one[1].amount or 0)))
