"""A contract as the kernels of the tabulated method read it. `planner` fills it in.

Policies *walk* the statuses out of claim, and those of a claim that is open today, on their own
terms. A claim that begins later is the same for all policies of an age, so it is read from a table.
The table keeps apart the *inner* statuses of a claim, which differ in their rates or moves; a
*block* is one copy of them, with its own amounts. New claims enter a block through a *channel*.
"""

from typing import NamedTuple

from valuation.engine.contract.records import Records, record_type
from valuation.model.arrays import FloatArray

#: The frequency of a `TIMING` that counts once, on a date.
ONCE = -1
#: A timing is when something counts: the sum of its pieces, each a share between two dates. It may
#: accrue over the policy year, as `mean` + `rise` × (the share gone − ½), or in several `stairs`.
#: `offsets` is its row in those. It is `sided` if it differs on either side of an anniversary. It
#: is `of_flow` or of a reading, and `of_entry` if that flow is into a channel.
TIMING = record_type(
    "frequency in_advance sided of_flow of_entry stairs first beyond offsets", "mean rise"
)
PIECE = record_type("since until", "share")
#: A weight is a timing times a schedule, or `NONE`; and perhaps the medical loading.
WEIGHT = record_type("timing level loaded")
#: A part of a rate: a share of the basis's force from a state, or of 1 if there is no `cause`.
RATE_PART = record_type("rate phase band state cause", "share")
#: A flow out of a walked status, at a rate times a weight. It is that status's loss if it has
#: neither a walked `target` nor a `channel`.
FLOW = record_type("origin target channel rate weight")
#: Walked statuses that lead to one another, with their flows and returns, each as a range.
CIRCLE = record_type("first beyond first_flow beyond_flows first_return beyond_returns")
#: Lives that enter a claim by a `flow`, and within the same step recover into their own circle.
RETURN = record_type("flow target feature")
#: Channels with the same `way` into the inner statuses share their paths.
CHANNEL = record_type("block way")
ENTRY = record_type("way state cause inner")
INNER_MOVE = record_type("origin target state cause")
#: A feature of the claims sums inner statuses, each times a share and the force of any `cause`. It
#: counts them `among` all durations, those in the window, or as they pass its `OPENING` or
#: `CLOSING`.
FEATURE_PART = record_type("feature inner state cause among", "share")
ALL, IN_WINDOW, OPENING, CLOSING = range(4)
#: Durations from `start`, in years, to the next. `edge` is `OPENING`, `CLOSING` or `NONE`.
DURATION = record_type("band in_window edge", "start")
#: An output sums walked statuses times rates, and features of blocks. The first outputs are the
#: recoveries into each walked status, and then come the readings.
LINK = record_type("output walked block factor")
#: A reading is an output times a weight and an amount, and adds to a `leg`'s value. `gross` is the
#: gross value of 1 of that leg. `slack` is its relative error while the terms have just changed.
READING = record_type("weight amount leg tabulated", "inflation gross slack")
#: The slots that hold one number for each policy: see `group.fill`.
OWN = "anniversary today issue interest loading last_day discount profile year now curve dues early"
#: The slots that each place in a year has to itself, so that the next year can use them again.
BY_PLACE = "growth timings weights"
#: Where each thing starts in the workspace, and how many there are of some.
SLOTS = record_type(
    f"rates features inner ways blocks walked outputs most_channels {OWN} {BY_PLACE} "
    "cornered discounts bounds shifts levels amounts sums errors "
    "held flows matrix moments occupancy carried"
)


class Plan(NamedTuple):
    """`policies` has an entry for each policy, and the next three arrays a column."""

    policies: Records
    dates: FloatArray  # the first three are named below
    amounts: FloatArray
    start: FloatArray  # by walked status
    levels: FloatArray  # (schedule, profile, policy year)
    timings: Records
    pieces: Records
    weights: Records
    rate_parts: Records
    flows: Records
    circles: Records
    returns: Records
    channels: Records
    entries: Records
    inner_moves: Records
    feature_parts: Records
    durations: Records
    links: Records
    readings: Records
    firsts: FloatArray  # of the calendar's months
    offsets: FloatArray  # see `due_offsets`
    sums: FloatArray  # see `due_sums`
    discounts: FloatArray  # see `daily_discounts`


TODAY, LAST_DAY, FOR_EVER = range(3)
#: The lives that share a table. `switch` is how far past their birthday they are taken to be today,
#: in years. `loading` bounds their factor on entries, and `lapse` their force of lapse. `claims`
#: has a bit for each claim state. Instalments are `sparse` if they are less than monthly. Steps are
#: short for the first `settling` years.
COHORT = record_type("sex age birth_year claims open sparse", "switch loading lapse settling")
