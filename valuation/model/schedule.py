"""When a close falls due, and which date it then values."""

import calendar
import datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AliasChoices, Field, field_validator

from valuation.model.value import Value

# Every month has this many days, so a delay up to it falls on the same day of each.
LONGEST_DELAY = 28
_DAY = datetime.timedelta(days=1)


class Schedule(Value):
    """`delay_days` after each period's end, at `time` in `timezone`; or else as `cron` says."""

    every: Literal["month", "quarter"]
    timezone: str = Field(validation_alias=AliasChoices("timezone", "time_zone"))
    delay_days: int = Field(default=1, ge=0, le=LONGEST_DELAY)
    time: datetime.time = datetime.time(6)
    cron: str | None = None

    @field_validator("every", mode="before")
    @classmethod
    def _plain_period(cls, given: Any) -> Any:
        return str(given).lower().removesuffix("end").removesuffix("ly").rstrip("-_ ")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, given: str) -> str:
        if given not in available_timezones():
            raise ValueError("it should be a time zone, such as Europe/Madrid or UTC")
        return given

    @field_validator("time")
    @classmethod
    def _wall_clock(cls, given: datetime.time) -> datetime.time:
        if given != datetime.time(given.hour, given.minute):
            raise ValueError('it should be hours and minutes, such as "06:30"')
        return given

    @property
    def cron_line(self) -> str:
        """When to fire, in the schedule's time zone. `L` is a month's last day."""
        day = self.delay_days or "L"
        quarters = "1,4,7,10" if self.delay_days else "3,6,9,12"
        months = "*" if self.every == "month" else quarters
        return self.cron or f"{self.time.minute} {self.time.hour} {day} {months} *"

    def valuation_date(self, scheduled: datetime.datetime) -> datetime.date:
        """The last period's end whose delay has passed on the local day of `scheduled`."""
        day = scheduled.astimezone(ZoneInfo(self.timezone)).date() - self.delay_days * _DAY
        while not self._ends_period(day):
            day -= _DAY
        return day

    def due_at(self, date: datetime.date) -> datetime.datetime:
        """When the close of a valuation date falls due."""
        day = date + self.delay_days * _DAY
        return datetime.datetime.combine(day, self.time, ZoneInfo(self.timezone))

    def fallen_due(self, since: datetime.datetime, now: datetime.datetime) -> list[datetime.date]:
        """The valuation dates whose closes fell due between two times."""
        ends = self.period_ends(self.valuation_date(since), self.valuation_date(now))
        return [date for date in ends if since < self.due_at(date) <= now]

    def period_ends(self, first: datetime.date, last: datetime.date) -> list[datetime.date]:
        """The valuation dates from `first` to `last`, both included."""
        days = (first + count * _DAY for count in range((last - first).days + 1))
        return list(filter(self._ends_period, days))

    def _ends_period(self, day: datetime.date) -> bool:
        ends_month = day.day == calendar.monthrange(day.year, day.month)[1]
        return ends_month and (self.every == "month" or day.month % 3 == 0)
