"""A contract as the exact method's kernel reads it. `equations` fills it in.

The chances of the statuses are a *vector*: first the claims that are *followed* by cohort, and then
all the others. Edges of duration, where a claim's rates change, part the followed claims into
*ranges*. A *page* of the workspace holds the vector, with the first range's claims; then the claims
of each later range; and then the chances that a claim lasts through the step.
"""

from typing import NamedTuple

from valuation.engine.contract.records import Records, record_type
from valuation.engine.exact.program import FIRST_FREE, Program
from valuation.model.arrays import FloatArray, IntArray

#: The slots that the kernel fills for each step: its days, the months since issue at either end,
#: and the logarithm of the discount at its start. Then those of its span, and one for its own use.
START, MONTHS, LOG_DISCOUNT, END, MONTHS_AFTER = range(FIRST_FREE, FIRST_FREE + 5)
INTEREST, IN_FORCE, YEAR, ANNIVERSARY, CELL_START, ORDER, SCALE, FIRST_OWN = range(
    MONTHS_AFTER + 1, MONTHS_AFTER + 9
)

#: The sections of the program. Going forwards, three are run: before the series, between it and the
#: cohorts, and after those. Going backwards, one is. The others are matrices: the generator of the
#: lives, that of their values, and that of unbroken claims. Last, each range has the matrix that
#: carries a cohort through the step, and then its transpose.
BEFORE, BETWEEN, AFTER, BEFORE_VALUES, LIVES, VALUES, UNBROKEN, CARRY = range(8)

#: The pages start at the slots `given`, `mean` and `change`, and their first `rows` are lives.
#: `payees` are the followed claims that an instalment is due to, and `years` is the step's length.
#: Each status has so many `terms` in the vector. It matters for `memory` days when a claim began.
#: For the rest, see `steps`.
LAYOUT = record_type(
    "given mean change rows vector followed ranges payees years terms tallied reserves by_status "
    "slides",
    "memory lapse growth truncation cohort_reach longest_slope relaxes",
)
#: A slot that holds a rate, from its `offset` in the basis's forces or slopes.
RATE = record_type("slot offset slope")
#: A slot that holds a schedule's level, so many policy years `ahead`.
LEVEL = record_type("slot schedule ahead")
#: A slot whose running sum goes to an item of the totals.
OUTPUT = record_type("slot item state")
#: The slots of the `middle` and the `width` of the claim dates that pass an edge in a step.
EDGE = record_type("middle width")
#: The slots of the outgo that is due in a status at a step's end: to all, and to the payees.
DUE = record_type("to_all to_payees")


class System(NamedTuple):
    layout: Records  # only one
    program: Program
    initial: FloatArray  # (slot)
    own: FloatArray  # (policy, slot from `FIRST_OWN`)
    cuts: FloatArray  # (policy, day): rising, and ending with infinity
    forces: FloatArray  # those of `Rates`, made flat
    slopes: FloatArray
    speeds: FloatArray  # see `speeds_of`
    rates: Records
    levels: Records
    outputs: Records
    edges: Records  # between the ranges; then any opening and closing of a window on instalments
    dues: Records
    rises: IntArray  # (row): the slot of what the rise of its outgo adds to its value
    merges: IntArray  # (n): the age, in steps, at which cohorts come to span 2ⁿ⁺¹ steps
