"""A small book with every analysis stored, and readers of its report.

Interest is zero and each reserve is the policy's death benefit, as in `small_book`.
"""

from dataclasses import replace
from datetime import date
from html.parser import HTMLParser

from tests import small_book
from valuation.close.analysing import project_run, stress_run
from valuation.close.analysing_change import explain_movement
from valuation.close.reporting import write_report
from valuation.close.studying import compare_experience
from valuation.close.valuing import run_valuation
from valuation.store.snapshots import save_snapshot

OPENING = date(2026, 9, 30)


def two_quarters(database):
    """Run 1 has P1 to P3. By run 2, P3 has fallen sick and P4 is new: 6,000 becomes 10,000."""
    small_book.stock(
        database,
        small_book.policies(
            4,
            state=["healthy", "healthy", "sick", "healthy"],
            issue_date=[*[date(2020, 1, 1)] * 3, date(2026, 11, 1)],
            synthetic="yes",
        ),
    )
    save_snapshot(database, small_book.extract_of(small_book.policies(synthetic="yes")), OPENING)
    run_valuation(database, replace(small_book.REQUEST, date=OPENING))
    run_valuation(database, small_book.REQUEST)


def fully_analysed(database):
    two_quarters(database)
    project_run(database, 2)
    stress_run(database, 2, "standard")
    stress_run(database, 2, "solvency2")
    explain_movement(database, 1, 2)
    compare_experience(database, 1, 2)


class Page(HTMLParser):
    """The `tags` with their attributes, the `rows` of all tables, and the `texts` of the charts."""

    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.rows, self.texts, self._into = source, [], [], [], None
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th", "text"):
            self._into = self.texts if tag == "text" else self.rows[-1]
            self._into.append("")

    def handle_endtag(self, tag):
        self._into = None

    def handle_data(self, data):
        if self._into is not None:
            self._into[-1] += data

    def row(self, label):
        """The other cells of the first row that starts so."""
        return next(row[1:] for row in self.rows if row[0] == label)


def page_of(database, run_id, folder, language="en"):
    path = write_report(database, run_id, folder / f"{language}.html", language)
    return Page(path.read_text(encoding="utf-8"))
