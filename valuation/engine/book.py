"""Some policies as the arrays that the solvers read."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from valuation.engine.catalogue import POLICY, Records
from valuation.engine.layout import Note, Notes
from valuation.model.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Book:
    """`records` has one `POLICY` a policy. `annuities` and `claims` are (policy, living state).

    They hold the yearly annuity, and 1 in each claim state. `floors` are the surrender values,
    `notes` the bits of `Note`, and `sources` the policies' rows in their frame.
    """

    records: Records
    annuities: FloatArray
    claims: FloatArray
    floors: FloatArray
    notes: Notes
    sources: IntArray

    def __len__(self) -> int:
        return len(self.notes)

    def noted(self, note: Note) -> BoolArray:
        """Which policies a note is true of."""
        return (self.notes & int(note)).astype(np.bool_)

    @property
    def in_force(self) -> BoolArray:
        """Which policies are neither dead nor ended."""
        return self.noted(Note.IN_FORCE)

    def rows(self, chosen: BoolArray) -> Self:
        """The chosen policies alone."""
        if chosen.all():
            return self
        rows = np.flatnonzero(chosen)
        # As plain bytes, because NumPy copies records field by field.
        records = self.records.view(np.dtype((np.void, POLICY.itemsize))).take(rows).view(POLICY)
        others = (self.annuities, self.claims, self.floors, self.notes, self.sources)
        return type(self)(records, *(array.take(rows, axis=0) for array in others))  # type: ignore[arg-type]
