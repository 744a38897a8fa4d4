"""The slow jobs, fetching and fitting, which no setpoint waits for."""

import logging
import operator
import threading
from collections.abc import Callable, Mapping
from typing import Any

from heatshift.service.alarms import Alarms
from heatshift.service.feeds.updates import FeedUpdates
from heatshift.workers import Worker

Runner = Callable[[Callable[[], Any]], Any]
"""Calls a piece of work that can be pickled, and returns its result."""
_log = logging.getLogger(__name__)


def in_a_process(work: Callable[[], Any]) -> Any:
    """Do the work in a new process, which takes its memory and any crash away with it."""
    with Worker() as worker:
        return worker.call(work)


class BackgroundJobs:
    """Runs the feeds' jobs, and `fits`, which take the time and a `Runner`.

    On a wall clock each job has its own thread, so a web service that hangs holds up no other job.
    On a simulated clock the jobs run in turn before each step, which makes results reproducible. A
    job that fails raises an alarm and runs again in the next cycle.
    """

    def __init__(
        self, alarms: Alarms, feeds: FeedUpdates, fits: Mapping[str, Callable[[int, Runner], None]]
    ):
        self._alarms, self._feeds, self._fits = alarms, feeds, fits
        self._names = (*feeds.jobs, *fits)
        self._wake_events: dict[str, threading.Event] = {}
        self._now_s, self._is_stopped = 0, False

    def run_blocking(self, now_s: int) -> None:
        """Run every job once, on the caller's thread."""
        self._feeds.follow_clock()
        for name in self._names:
            self._run(name, now_s, operator.call)

    def run_in_threads(self, now_s: int) -> None:
        """Wake each job's thread, starting it if need be, and return at once."""
        self._feeds.follow_clock()
        self._now_s = now_s
        for name in self._names:
            if name not in self._wake_events:
                self._wake_events[name] = threading.Event()
                threading.Thread(target=self._repeat, args=(name,), name=name, daemon=True).start()
            self._wake_events[name].set()

    def stop(self) -> None:
        """Let each thread end after its current job."""
        self._is_stopped = True
        for event in self._wake_events.values():
            event.set()

    def _repeat(self, name: str) -> None:
        while self._wake_events[name].wait() and not self._is_stopped:
            self._wake_events[name].clear()
            self._run(name, self._now_s, in_a_process)

    def _run(self, name: str, now_s: int, run: Runner) -> None:
        try:
            if name in self._fits:
                self._fits[name](now_s, run)
            elif self._feeds.jobs[name](now_s) and (event := self._wake_events.get("forecasts")):
                event.set()
        except Exception as error:  # the next attempt may well succeed
            if f"{name}_fault" not in self._alarms:
                _log.exception("The work on %s failed.", name)
            self._alarms.set(f"{name}_fault", f"The work on {name} failed ({type(error).__name__})")
        else:
            self._alarms.set(f"{name}_fault", None)
