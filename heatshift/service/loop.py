"""Run cycles at the right moments until the service is told to stop."""

import threading
import time
from collections.abc import Callable

from heatshift.service.cycle import Cycle
from plant_link.systemd import Watchdog

_NAP_REAL_S = 0.2
_RETRY_REAL_S = 5.0
"""A plant that does not answer is asked again this soon."""
_STALLED_REAL_S = 120.0


class StoppedError(BaseException):
    """It ends a wait for the plant, and passes every handler of faults."""


class Loop:
    """A cycle runs at each step's start, every `service.poll_s`, and when an override changes."""

    def __init__(self, cycle: Cycle, stop: threading.Event):
        self._cycle, self._stop = cycle, stop
        self._watchdog, self._alive_s = Watchdog(), time.monotonic()

    def why_unwell(self) -> list[str]:
        """From any thread."""
        reasons = [alarm.text for alarm in self._cycle.parts.alarms.active if alarm.critical]
        if time.monotonic() - self._alive_s > _STALLED_REAL_S:
            reasons.append("The control loop has stalled.")
        if not (reasons or self._cycle.is_connected):
            reasons.append("The plant has not been read yet.")
        return reasons

    def run(self, after_cycle: Callable[[], None]) -> None:
        parts, last_s = self._cycle.parts, None
        while not self._stop.is_set():
            self._show_life()
            parts.overrides.read_new()
            started_s, news = time.monotonic(), self._news()
            self._cycle.run()
            after_cycle()
            if not parts.clock.is_simulated or last_s == parts.clock.now_s():
                self._wait(started_s, self._news() if parts.clock.is_simulated else news)
            last_s = parts.clock.now_s()

    def _wait(self, started_s: float, news: object) -> None:
        clock, step_s = self._cycle.parts.clock, self._cycle.parts.scenario.step_s
        wait_s = self._cycle.poll_s / clock.speed
        until_s = started_s + (wait_s if self._cycle.is_connected else min(wait_s, _RETRY_REAL_S))
        while self._news() == news and (left_s := until_s - time.monotonic()) > 0:
            to_step_s = (step_s - clock.now_s() % step_s) / clock.speed
            if self._stop.wait(min(_NAP_REAL_S, left_s, to_step_s + 0.001)):
                return
            self._show_life()
            self._cycle.parts.overrides.read_new()

    def _news(self) -> object:
        parts, now_s = self._cycle.parts, self._cycle.parts.clock.now_s()
        step = now_s // parts.scenario.step_s
        return step, parts.overrides.current(now_s), parts.history.price_changes

    def _show_life(self) -> None:
        self._alive_s = time.monotonic()
        self._watchdog.feed()
