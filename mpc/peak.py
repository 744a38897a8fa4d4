"""The month's highest import so far, which a peak charge has been incurred for already."""

from building import Measurement
from mpc.controller import Outlook
from mpc.memory import Remembers

_LAST_MONTH_SHARE = 0.7
"""A new month is expected to reach this share of the last one's peak in any case."""
_SIGNS = {"electricity_meter_kwh": 1, "household_meter_kwh": 1, "pv_meter_kwh": -1}


class PeakWatch(Remembers):
    """It reads the meters once a step, so at steps above 15 minutes it errs on the low side."""

    remembered = ("last", "month", "peak_kw", "expected_kw")

    def __init__(self, step_h: float):
        self._step_h = step_h
        self._last: Measurement | None = None
        self._month: float | None = None
        self._peak_kw = self._expected_kw = 0.0

    @property
    def free_kw(self) -> float:
        return max(self._peak_kw, self._expected_kw)

    def observe(self, measurement: Measurement, outlook: Outlook) -> None:
        if outlook.month is None:
            return
        before, self._last = self._last, measurement
        if before and (measurement.time - before.time).total_seconds() == 3600 * self._step_h:
            pairs = [(s, getattr(before, n), getattr(measurement, n)) for n, s in _SIGNS.items()]
            kwh = sum(sign * (b - a) for sign, a, b in pairs if a is not None and b is not None)
            self._peak_kw = max(self._peak_kw, kwh / self._step_h)
        if outlook.month[0] != self._month:
            self._month = outlook.month[0]
            self._peak_kw, self._expected_kw = 0.0, _LAST_MONTH_SHARE * self._peak_kw
