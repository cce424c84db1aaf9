"""The sheet that projects a policy's next year again, in formulas, from its rates and terms.

Each quantity is a row, and each step a column. Column B is the valuation date.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from valuation.analysis.explain.explanation import Explanation
from valuation.analysis.explain.first_year import FirstYear, Group, Paid, Payment
from valuation.analysis.explain.premium_split import EXITS
from valuation.engine.contract.legs import Kind
from valuation.engine.contract.statuses import LAPSE, Move, Outcome
from valuation.reports.explanation_sheets import FACTOR, MONEY, Sheets
from valuation.reports.formulas import ONE, ZERO, Formula, total
from valuation.reports.language import Cell
from valuation.reports.workbook import put

Lives = Mapping[Group, Formula]

_TODAY = -1
#: The series for a step's mean lives goes on until its next term is below this.
_TRUNCATION = 2e-6
#: The most characters that Excel takes in a formula.
_LONGEST_FORMULA = 8192
_ROWS_A_PAGE = 85


class _Part(Enum):
    """The sheet's parts, in order, with the style of their figures. The last is not printed."""

    STEPS = "steps", FACTOR
    LOADINGS = "loadings", FACTOR
    RATES = "rates", FACTOR
    LIVES = "lives", FACTOR
    AMOUNTS = "amounts", MONEY
    FLOWS = "flows", MONEY
    CHECK_LIVES = "check_lives", FACTOR
    CHECK_FLOWS = "check_flows", MONEY
    WORKINGS = "workings", FACTOR


@dataclass
class _Row:
    """Its cells go by step, from `_TODAY`. Its `number` is counted as the rows are made."""

    part: _Part
    label: str
    number: int
    cells: dict[int, Formula | float] = field(default_factory=dict)


class _Page:
    """Rows in parts. A formula needs its cells' places, so a first draft finds which rows exist."""

    def __init__(self, needed: Collection[tuple[_Part, Hashable]] = ()) -> None:
        self.rows: dict[tuple[_Part, Hashable], _Row] = {}
        self.headings: dict[_Part, int] = {}
        self._numbers: dict[tuple[_Part, Hashable], int] = {}
        number = 0
        for part in _Part:
            if keys := [key for key in needed if key[0] is part]:
                number += _NOTE_ROWS * (part is _Part.WORKINGS)
                self.headings[part] = number
                self._numbers |= {key: place for place, key in enumerate(keys, number + 1)}
                number += len(keys) + 1

    def put(
        self, part: _Part, label: str, step: int, figure: Formula | float, key: Hashable = None
    ) -> Formula:
        """Fill a cell, and give the reference to it. A formula of nothing leaves it empty."""
        if isinstance(figure, Formula) and not figure:
            return ZERO
        place = part, (label, key)
        row = self.rows.setdefault(place, _Row(part, label, self._numbers.get(place, 0)))
        row.cells[step] = figure
        value = figure.value if isinstance(figure, Formula) else float(figure)
        return Formula(xl_rowcol_to_cell(row.number, step + 2, *[step == _TODAY] * 2), value)


_NOTES = ("year_note_method", "year_note_terms", "year_note_workings")
_NOTE_ROWS = len(_NOTES) + 2


def write_year(
    sheets: Sheets, explanation: Explanation, year: FirstYear, interest: Formula | None
) -> None:
    """Write the sheets Rates and One year. `interest` is the cell of a flat rate."""
    sheets.table("rates", year.rates)
    page = _Page(_Projection(sheets, explanation, year, interest, _Page()).filled().rows)
    _Projection(sheets, explanation, year, interest, page).filled()

    sheet, say = sheets.add("one_year"), sheets.language.say
    sheet.set_column(0, 0, 46)
    sheet.set_column(1, max(len(year.days), 3), 11)
    sheet.freeze_panes(1, 1)
    sheet.set_landscape()
    for part, number in page.headings.items():
        _heading(sheets, sheet, number, part, year)
    for row in page.rows.values():
        put(sheet, row.number, 0, f"  {row.label}")
        for step, figure in row.cells.items():
            value, text = figure, None
            if isinstance(figure, Formula):
                value = figure.value
                text = f"={figure.text}" if len(figure.text) < _LONGEST_FORMULA else None
            sheets.put(sheet, (row.number, step + 2), value, row.part.value[1], text)
    time = year.batch.basis.time.value
    notes = [say(f"explain.{_NOTES[0]}_{time}"), *(say(f"explain.{key}") for key in _NOTES[1:])]
    last, columns = page.headings[_Part.WORKINGS] - 2, max(len(year.days), 3) + 1
    sheets.notes(sheet, last + 1 - len(notes), notes, columns, characters=35 + 11 * columns)
    sheet.print_area(0, 0, last, columns - 1)
    sheet.fit_to_pages(1, last // _ROWS_A_PAGE + 1)
    sheet.repeat_rows(0)


def _heading(sheets: Sheets, sheet: Any, number: int, part: _Part, year: FirstYear) -> None:
    say = sheets.language.say
    put(sheet, number, 0, say(f"explain_year.{part.value[0]}"), sheets.bold)
    if part is _Part.STEPS:
        for column, date in enumerate(year.dates, 1):
            put(sheet, number, column, date, sheets.date_header)
    elif part in (_Part.CHECK_LIVES, _Part.CHECK_FLOWS):
        for column, key in enumerate(("redone", "engine", "difference"), 1):
            put(sheet, number, column, say(f"explain_year.{key}"), sheets.header)


@dataclass
class _Projection:
    """Fills a page."""

    sheets: Sheets
    explanation: Explanation
    year: FirstYear
    interest: Formula | None
    page: _Page

    def filled(self) -> _Page:
        year, put = self.year, self.page.put
        lives: Lives = {g: self._group("end", g, _TODAY, share) for g, share in year.start.items()}
        by_state = self._by_state(lives, _TODAY)
        before, discount = self._time(_TODAY)
        flows: dict[Kind, list[Formula]] = defaultdict(list)
        present_values, discounts = [], [discount]
        for step in range(len(year.days) - 1):
            ahead, later = self._time(step)
            if year.batch.annual:
                lives, paid = self._anniversary(lives, step, ahead)
                during = later
            else:
                length = put(_Part.STEPS, self._say("length"), step, ahead - before)
                lives, paid = self._step(lives, step, length)
                during = (discount * later) ** 0.5
            worth = ZERO
            cash: dict[Kind, Formula] = defaultdict(lambda: ZERO)
            for payment, amount in paid:
                outgo = ZERO
                for kind, share in self._shares(payment).items():
                    cash[kind] += amount * share
                    outgo = outgo - share if kind is Kind.PREMIUMS else outgo + share
                worth += amount * outgo * (later if payment.paid is Paid.AT_END else during)
            for kind in self._kinds:
                flows[kind].append(put(_Part.FLOWS, self._term(kind), step, cash[kind] or 0.0))
            if step >= year.first_whole_step:
                present_values.append(put(_Part.FLOWS, self._say("present_value"), step, worth))
            discounts.append(later)
            by_state, before, discount = self._by_state(lives, step), ahead, later
        self._check(by_state, flows, present_values, discounts)
        return self.page

    def _time(self, step: int) -> tuple[Formula, Formula]:
        """How far ahead the end of a step lies, and its discount factor."""
        years, put = self.year.years[step + 1], self.page.put
        ahead = put(_Part.STEPS, self._say("years"), step, years)
        factor: Formula | float = float(self.year.outlook.curve.discount(np.array(years)))
        if self.interest is not None:
            factor = (ONE + self.interest) ** (ZERO - ahead)
        return ahead, put(_Part.STEPS, self._say("discount_factor"), step, factor)

    def _step(
        self, start: Lives, step: int, length: Formula
    ) -> tuple[Lives, list[tuple[Payment, Formula]]]:
        """Kolmogorov's equation, by the series for the mean lives, written in Horner's form."""
        rates = self._rates_of_groups(start, step)
        mean = start
        for term in range(self._terms, 1, -1):
            name, change = "mean" if term == 2 else "series", self._change(mean, rates, step)
            mean = {
                g: self._group(name, g, step, start.get(g, ZERO) + length / term * change[g], term)
                for g in rates
            }
        change = self._change(mean, rates, step)
        end = {
            g: self._group("end", g, step, start.get(g, ZERO) + length * change[g]) for g in rates
        }
        moves = self._moves(mean, rates, step, length)
        paid = self._pay(step, moves, {Paid.THROUGHOUT: (mean, length), Paid.AT_END: (end, ONE)})
        return {g: there for g, there in end.items() if self.year.goes_on(g, step)}, paid

    def _anniversary(
        self, start: Lives, step: int, ahead: Formula
    ) -> tuple[Lives, list[tuple[Payment, Formula]]]:
        """The year's moves, and then its lapses. Of a year under way, only the rest has them."""
        rates, exposed = self._rates_of_groups(start, step), ahead if step == 0 else ONE
        lives = {g: there * exposed for g, there in start.items()}
        settled = {g: there * (ONE - exposed) if step == 0 else ZERO for g, there in start.items()}
        moves: dict[int, Formula] = {}
        stages = []
        for name, lapsing in (("moved", False), ("end", True)):
            own = {
                g: {n: rate for n, rate in out.items() if (self._all[n].cause == LAPSE) == lapsing}
                for g, out in rates.items()
            }
            moves |= self._moves(lives, own, step, ONE)
            change = self._change(lives, own, step)
            lives = {g: lives.get(g, ZERO) + change[g] for g in rates}
            stages.append(
                {g: self._group(name, g, step, lives[g] + settled.get(g, ZERO)) for g in rates}
            )
            lives = {g: there - settled.get(g, ZERO) for g, there in stages[-1].items()}
        end = {g: there for g, there in stages[1].items() if self.year.goes_on(g, step)}
        return end, self._pay(
            step, moves, {Paid.AT_END: (stages[0], ONE), Paid.ON_RENEWAL: (end, ONE)}
        )

    def _rates_of_groups(
        self, start: Iterable[Group], step: int
    ) -> dict[Group, dict[int, Formula]]:
        """Each group that the life can be in during a step, with the rate of each move out."""
        rates: dict[Group, dict[int, Formula]] = {}
        waiting = list(start)
        for group in waiting:
            if group not in rates:
                rates[group], shares = {}, self.year.in_bands(group, step)
                for number, move in enumerate(self._all):
                    if move.origin == group.status and self._factors[number][step]:
                        bands = np.flatnonzero(shares)
                        rates[group][number] = total(
                            self._rate(number, step, int(band)) * shares[band] for band in bands
                        )
                        waiting += filter(None, [self.year.target(group, move, step)])
        return dict(sorted(rates.items(), key=lambda item: (item[0].began, item[0].status)))

    def _rate(self, number: int, step: int, band: int) -> Formula:
        """A move's rate in a step: the basis's, or that of lapses, under the policy's terms."""
        year, move, put = self.year, self._all[number], self.page.put
        label = self._move(move)
        if move.share != 1:
            part = self.sheets.language.percent(round(move.share, 4))
            label = self._say("of_claims", move=label, share=part)
        if move.cause == LAPSE:
            rate = put(_Part.LOADINGS, self._say("lapse_rate"), step, year.lapse_rates[step])
            rate, band = rate if year.batch.annual else ZERO - (ONE - rate).log(), 0
        else:
            names, origin = year.batch.basis.states.names, year.contract.graph.statuses[move.origin]
            pair, rate = f"{names[origin.state]}_{names[move.cause]}", ZERO
            for place, share, into in year.spans_of_age(step):
                row = place * len(year.bands) + band
                slope = self._listed(f"slope_{pair}", row)
                rate += (self._listed(f"rate_{pair}", row) + slope * into) * share
            if origin.in_claim and len(year.bands) > 1:
                since = self.sheets.language.exactly(round(year.bands[band], 4))
                label = self._say("from_duration", move=label, years=since)
        if move.loaded:
            loading = year.batch.medical_loading[0]
            rate *= ONE + put(_Part.LOADINGS, self._say("medical_loading"), _TODAY, loading)
        return put(_Part.RATES, label, step, rate * self._factors[number][step], number)

    def _listed(self, column: str, row: int) -> Formula:
        rates = self.year.rates
        if column not in rates or rates[row, column] is None:
            return ZERO
        cell = xl_rowcol_to_cell(row + 1, rates.get_column_index(column))
        return Formula(self.sheets.reference("rates") + cell, rates[row, column])

    def _change(
        self, lives: Lives, rates: Mapping[Group, Mapping[int, Formula]], step: int
    ) -> Lives:
        """Those who enter each group, less those who leave it."""
        entering = dict.fromkeys(rates, ZERO)
        for group, there in lives.items():
            for number, rate in rates[group].items():
                if target := self.year.target(group, self._all[number], step):
                    entering[target] += there * rate
        return {g: entering[g] - lives.get(g, ZERO) * total(rates[g].values()) for g in rates}

    def _moves(
        self, lives: Lives, rates: Mapping[Group, Mapping[int, Formula]], step: int, time: Formula
    ) -> dict[int, Formula]:
        moving: dict[int, Formula] = defaultdict(lambda: ZERO)
        for group, there in lives.items():
            for number, rate in rates[group].items():
                moving[number] += there * rate
        labels = {n: self._say("moves", move=self._move(self._all[n])) for n in moving}
        return {
            n: self.page.put(_Part.WORKINGS, labels[n], step, time * moving[n], n) for n in moving
        }

    def _pay(
        self, step: int, moves: Mapping[int, Formula], lives: Mapping[Paid, tuple[Lives, Formula]]
    ) -> list[tuple[Payment, Formula]]:
        """What each payment is expected to come to, given who gets it and for how long."""
        year, paid = self.year, []
        for number, payment in enumerate(year.payments):
            if not payment.amounts[step]:
                continue
            if payment.paid is Paid.ON_MOVE:
                due = total(moved * payment.multiples[n] for n, moved in moves.items())
            else:
                groups, time = lives[payment.paid]
                due = time * total(
                    there
                    * payment.multiples[g.status]
                    * (year.in_window(g, step, payment.paid) if payment.windowed else 1)
                    for g, there in groups.items()
                    if payment.multiples[g.status]
                )
            if due:
                kind = self._term(next(iter(payment.counts_as)))
                label = self._say(payment.paid.name.lower(), kind=kind)
                if payment.parts > 1:
                    label = self._say("in_parts", kind=kind, parts=payment.parts)
                amount = self.page.put(_Part.AMOUNTS, label, step, payment.amounts[step], number)
                expected, label = amount / payment.parts * due, self._say("expected", kind=kind)
                paid.append((payment, self.page.put(_Part.WORKINGS, label, step, expected, number)))
        return paid

    def _shares(self, payment: Payment) -> dict[Kind, Formula]:
        """How much of each kind of cash flow 1 of a payment is. An expense's share has a cell."""
        of = next(iter(payment.counts_as))
        if of is Kind.EXPENSES:
            label = self._say("first_year_share")
        else:
            label = self._say("expense_share", kind=self._term(of).lower())
        return {
            kind: ONE
            if kind is of and share == 1
            else self.page.put(_Part.LOADINGS, label, _TODAY, share)
            for kind, share in payment.counts_as.items()
        }

    def _by_state(self, lives: Lives, step: int) -> list[Formula]:
        statuses = self.year.contract.graph.statuses
        return [
            self.page.put(
                _Part.LIVES,
                name,
                step,
                total(there for g, there in lives.items() if statuses[g.status].state == state)
                or 0.0,
            )
            for state, name in enumerate(self.year.batch.basis.states.living)
        ]

    def _check(
        self,
        lives: list[Formula],
        flows: Mapping[Kind, list[Formula]],
        present_values: list[Formula],
        discounts: list[Formula],
    ) -> None:
        """Set the year's end and its totals beside the engine's."""
        outlook, last, put = self.year.outlook, self.year.last, self.page.put

        def compare(part: _Part, label: str, redone: Formula, engine: float) -> None:
            gap = put(part, label, _TODAY, redone or 0.0) - put(part, label, 0, engine)
            put(part, label, 1, gap)

        step, reserve = len(self.year.days) - 2, ZERO
        for state, name in enumerate(outlook.basis.states.living):
            compare(_Part.CHECK_LIVES, name, lives[state], outlook.living("policies")[last, state])
            label = self._say("reserve_in", state=name)
            reserve += lives[state] * put(_Part.AMOUNTS, label, step, outlook.reserves[last, state])
        for kind in self._kinds:
            engine = outlook.living(kind.value)[: last + 1].sum()
            compare(_Part.CHECK_FLOWS, self._term(kind), total(flows[kind]), engine)
        if present_values:
            first, worth = (
                self.year.first_whole_step,
                total(present_values) + discounts[-1] * reserve,
            )
            label = self._say("reserve", date=self.year.dates[first])
            redone = worth / discounts[first] if first else worth
            compare(_Part.CHECK_FLOWS, label, redone, outlook.living("reserve")[first].sum())

    def _group(
        self, name: str, group: Group, step: int, figure: Formula | float, term: int = 0
    ) -> Formula:
        lives = self._status(group.status)
        if group.began:
            lives = self._say("began", lives=lives, date=self.year.dates[group.began])
        label = self._say(name, lives=lives, term=term)
        return self.page.put(_Part.WORKINGS, label, step, figure, group)

    def _status(self, number: int) -> str:
        status = self.year.contract.graph.statuses[number]
        marks = [self._say(key) for key in ("lump_sum_paid", "paid_up") if getattr(status, key)]
        copies = (*status.kept, *status.claimed)
        marks += ["/".join(f"{weight:g}" for _, weight in copies)] if copies else []
        name = self.year.batch.basis.states.names[status.state]
        return f"{name} ({', '.join(marks)})" if marks else name

    def _move(self, move: Move) -> str:
        if move.target >= 0:
            return f"{self._status(move.origin)} → {self._status(move.target)}"
        lapsed, ended = (self.sheets.language.term("explain_exit", name) for name in EXITS)
        to = lapsed if move.cause == LAPSE else self.year.batch.basis.states.names[move.cause]
        to += f" {ended}" if move.outcome is Outcome.EXPIRY else ""
        return f"{self._status(move.origin)} → {to}"

    @property
    def _all(self) -> list[Move]:
        return self.year.contract.graph.moves

    @cached_property
    def _factors(self) -> list[list[float]]:
        return [self.year.factors(move).tolist() for move in self._all]

    @cached_property
    def _kinds(self) -> list[Kind]:
        """The kinds of cash flow that the policy has at any time."""
        return [Kind(name) for name in self.explanation.cash_flows]

    @cached_property
    def _terms(self) -> int:
        """How many terms the series needs, at the greatest force of exit in the year."""
        year = self.year
        *_, (place, _, _) = year.spans_of_age(len(year.days) - 2)
        rates = year.rates.head((place + 1) * len(year.bands)).select("^rate_.*$").fill_null(0)
        force = rates.to_numpy().sum(axis=1).max() * (1 + max(year.batch.medical_loading[0], 0))
        reach = (force - np.log1p(-year.lapse_rates.max())) * np.diff(year.years).max()
        terms, left_out = 3, reach**3 / 24
        while left_out > _TRUNCATION:
            terms += 1
            left_out *= reach / (terms + 1)
        return terms

    def _say(self, key: str, **fields: Cell) -> str:
        return self.sheets.language.say(f"explain_year.{key}", **fields)

    def _term(self, kind: Kind) -> str:
        return self.sheets.language.term("column", kind.value)
