"""When a price becomes known."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class Publication:
    """Day-ahead prices come out at a local time for the next local day.

    With `at` None prices are real-time: only the current one is known.
    """

    zone: ZoneInfo
    at: time | None = time(13)

    def known_until_s(self, now_s: int) -> int:
        """Every price whose interval starts before this time is known now."""
        if self.at is None:
            return now_s + 1
        now = datetime.fromtimestamp(now_s, self.zone)
        first_unknown_day = now.date() + timedelta(days=2 if now.time() >= self.at else 1)
        return int(datetime.combine(first_unknown_day, time(), self.zone).timestamp())
