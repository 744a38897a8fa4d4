"""When the service's cycles run."""

import ctypes
import platform
import threading
import time
from collections.abc import Callable

from heatshift.service.loop.cycle import Cycle
from plant_link.systemd import Watchdog

_CHECK_EVERY_REAL_S = 0.2
_RETRY_REAL_S = 5.0
"""A plant that does not answer is asked again this soon."""
_PUBLISH_REAL_S = 1.0
"""Cycles that follow each other without a wait are published only this often."""
_ANSWER_REAL_S, _STALLED_REAL_S = 20.0, 120.0
_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def _return_freed_memory() -> None:
    """Have glibc give back the holes that the forecasts' fits leave in each thread's heap."""
    if _LIBC:
        _LIBC.malloc_trim(0)


class ControlLoop:
    """Runs a cycle at each step's start, every `service.poll_s`, and on a request or new prices."""

    def __init__(self, cycle: Cycle, stop: threading.Event):
        self._cycle, self._stop, self._done = cycle, stop, threading.Condition()
        self._watchdog, self._alive_s = Watchdog(), time.monotonic()
        self._asked = self._answered = 0

    def health_problems(self) -> list[str]:
        """Why the health check fails; empty if it passes. Any thread may call it."""
        alarms = self._cycle.alarms
        reasons = [alarm.text for alarm in alarms.active if alarm.critical]
        if time.monotonic() - self._alive_s > _STALLED_REAL_S:
            reasons.append("The control loop has stalled.")
        if not reasons and (alarms.is_critical or not self._cycle.is_connected):
            reasons.append("The unit is not under control yet.")
        return reasons

    def await_cycle(self) -> None:
        """From another thread: have a cycle run, and wait until it is stored and published."""
        with self._done:
            asked = self._asked = self._asked + 1
            self._done.wait_for(lambda: self._answered >= asked, _ANSWER_REAL_S)

    def run(self, after_cycle: Callable[[], None], publish: Callable[[], None]) -> None:
        """Run cycles until the stop event is set."""
        clock, last_s, published_s, hour = self._cycle.clock, None, 0.0, 0.0
        while not self._stop.is_set():
            self._heartbeat()
            asked, started_s, triggers = self._asked, time.monotonic(), self._triggers()
            self._cycle.run()
            after_cycle()
            waits, last_s = not clock.is_simulated or last_s == clock.now_s(), clock.now_s()
            if waits or asked > self._answered or started_s - published_s > _PUBLISH_REAL_S:
                publish()
                with self._done:
                    self._answered, published_s = asked, time.monotonic()
                    self._done.notify_all()
            if hour != (hour := clock.now_s() // 3600):
                _return_freed_memory()
            if waits:
                self._wait(started_s, self._triggers() if clock.is_simulated else triggers)

    def _wait(self, started_s: float, triggers: object) -> None:
        clock, step_s = self._cycle.clock, self._cycle.scenario.step_s
        wait_s = self._cycle.poll_s / clock.speed
        until_s = started_s + (wait_s if self._cycle.is_connected else min(wait_s, _RETRY_REAL_S))
        while self._triggers() == triggers and self._asked == self._answered:
            to_step_s = (step_s - clock.now_s() % step_s) / clock.speed
            left_s = min(_CHECK_EVERY_REAL_S, until_s - time.monotonic(), to_step_s + 0.001)
            if left_s <= 0 or self._stop.wait(left_s):
                return
            self._heartbeat()

    def _triggers(self) -> object:
        cycle, now_s = self._cycle, self._cycle.clock.now_s()
        requests = cycle.overrides.current(now_s), cycle.settings.band.values
        return now_s // cycle.scenario.step_s, requests, cycle.history.price_revision

    def _heartbeat(self) -> None:
        self._alive_s = time.monotonic()
        self._watchdog.feed()
        self._cycle.overrides.read_new()
