"""Learn how late each meter counts. Behind a cloud, one may move only once a day."""

from dataclasses import replace
from typing import Any

from building import Measurement
from building.signals import SENSORS
from building.time_windows import DAY_S

PROMPT_S = 1200
"""A meter that lags by no more than this shows the present power [s]."""
POWER_METERS = ("heat_meter_kwh", "electricity_meter_kwh")
"""Those from which the controller and its checks take the heat, the better one first."""
_METERS = tuple(name for name in SENSORS if name.endswith("_meter_kwh"))
_IN_A_ROW, _KEPT = 2, 48


class MeterLags:
    """Each meter's lag: the time for which it stands still even while the unit runs.

    A prompt meter stands still too, but only between runs. So the lag is the shortest wait with
    which it has lately moved twice in a row. Until it has, the lag counts as a day.
    """

    def __init__(self, state: dict[str, Any]):
        self._waits_s: dict[str, list[float]] = dict(state)
        self._last: dict[str, tuple[float, float, float]] = {}
        """Each meter's count, and when it was first and last read."""

    def state_dict(self) -> dict[str, Any]:
        """The state, in types that JSON can hold."""
        return dict(self._waits_s)

    def lag_s(self, name: str) -> float:
        """The lag of a meter [s]."""
        waits_s = self._waits_s.get(name, [])
        runs = (waits_s[n : n + _IN_A_ROW] for n in range(len(waits_s) - _IN_A_ROW + 1))
        return min([DAY_S, *map(max, runs)])

    def lags(self, name: str, by_s: float) -> bool:
        """Whether a meter has been seen to lag by more than this [s]."""
        return len(self._waits_s.get(name, ())) >= _IN_A_ROW and self.lag_s(name) > by_s

    def update(self, measurement: Measurement) -> Measurement:
        """Take in readings, and return them without the counts that may be out of date."""
        now_s, outdated = measurement.time.timestamp(), []
        for name in _METERS:
            if (kwh := getattr(measurement, name)) is None:
                continue
            before_kwh, first_s, last_s = self._last.get(name, (None, now_s, now_s))
            self._last[name] = kwh, first_s if kwh == before_kwh else now_s, now_s
            if kwh == before_kwh:
                outdated += [name] * (self.lag_s(name) > PROMPT_S)
            elif before_kwh is not None:
                self._waits_s[name] = [*self._waits_s.get(name, ()), last_s - first_s][-_KEPT:]
        return _without(measurement, outdated)

    def prompt(self, measurement: Measurement) -> Measurement:
        """The measurement without the meters that do not show the present heat."""
        return _without(measurement, [name for name in POWER_METERS if self.lag_s(name) > PROMPT_S])


def _without(measurement: Measurement, names: list[str]) -> Measurement:
    missing: dict[str, Any] = dict.fromkeys(names)
    return replace(measurement, **missing)
