"""Draws lives of the ages that a real book has, with years of cover left."""

from datetime import timedelta

from tests.reference.sold_terms import SoldDraw
from valuation.model.basis import Time

YOUNGEST, OLDEST = 40, 85


class OrdinaryDraw(SoldDraw):
    def __init__(self, seed, terms, states):
        super().__init__(seed, terms, Time.CONTINUOUS, None, states)
        self.years = self.years or self.limiting_age - YOUNGEST

    def cells_a_year(self):
        return self.pick(1, 1, 2)

    def sections(self):
        """Premiums are waived in a claim, so nobody lapses there."""
        sections = super().sections()
        if paying := sections["premium"]["states"]:
            sections["premium"]["states"] = [one for one in paying if one not in self.claims]
        return sections

    def birth_and_issue(self, basis):
        birth, issue = super().birth_and_issue(basis)
        if (self.date - birth).days > 365 * OLDEST or "young" not in self.terms:
            birth = self.date - timedelta(self.between(366 * YOUNGEST, 365 * OLDEST))
        return birth, issue

    def end_dates(self, birth, issue):
        """The solver takes each day in turn, so most policies have a term."""
        dates = super().end_dates(birth, issue)
        if "end_date" in dates or self.chance(0.85):
            soonest = self.date + timedelta(self.between(365, 8 * 365))
            dates["end_date"] = max(dates.get("end_date", soonest), soonest)
        return dates
