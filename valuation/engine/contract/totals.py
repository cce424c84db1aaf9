"""Where a projection puts its figures. A group's totals are (date, item, living state).

The items are those below, then each `Outcome`, then the moves into each living state, then the
legs.
"""

from valuation.engine.contract.statuses import Outcome

POLICIES, PAID_UP, RESERVE, STATE_RESERVES, PV_NET_OUTGO, OUTCOMES = range(6)
NEW_CLAIMS, DEATHS, LAPSES, MADE_PAID_UP, EXPIRIES, OTHER_MOVES, MOVES = range(
    OUTCOMES, OUTCOMES + len(Outcome) + 1
)
