"""An FMU as a plant in a child process, so that its crash is an error and not the server's end."""

import os
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Self

from building.signals import Setpoint
from heatshift.workers import Worker, WorkerDiedError
from plant_link.fmu.instance import Fmu, FmuError
from plant_link.fmu.plant import FmuRun
from plant_link.fmu.variable_map import FmuMap
from plant_link.fmu.wiring import Wiring
from plant_link.protocol import Message, PlantError, Reading

_run: FmuRun | None = None
"""In a child process, the run that it holds."""


class FmuPlant:
    """A co-simulation FMU as a `Plant`. Use it as a context manager, or call `close`.

    Each run has a process of its own, because many FMUs can be instantiated only once in a process
    and few can restore a state. Once a run has begun, the next is warmed up in the background, so
    that `reset` can answer before a client gives up.

    Parameters
    ----------
    path
        The FMU. Its code runs with the rights of this process.
    fmu_map
        How it appears as a plant.

    Raises
    ------
    FmuError
        If the FMU cannot be loaded, does not fit the map, or fails in its warm-up.
    """

    def __init__(self, path: Path, fmu_map: FmuMap):
        self._map, self._is_closed = fmu_map, False
        self._workers: set[Worker] = set()
        self._next: tuple[Worker, Future[Reading]] | None = None
        self._failure: str | None = None
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fmu-")))
            self._fmu = Fmu(path, self._folder / "unpacked")
            Wiring(self._fmu, fmu_map)
            self._warming = stack.enter_context(ThreadPoolExecutor(1))
            stack.callback(self.interrupt)
            self._worker, first = self._start()
            self._reading = first.result()
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the processes, and remove the unpacked FMU."""
        self._resources.close()

    def interrupt(self) -> None:
        """End the processes. Any thread may do so, also while the FMU is stuck in a step."""
        self._is_closed = True
        for worker in tuple(self._workers):
            worker.close()

    def describe(self) -> Message:
        """Return the plant's kind of clock, its name, its interfaces and their fields."""
        return {
            "clock": "simulated",
            "name": self._map.name,
            "accepts": list(self._map.interfaces),
            "takes": list(self._map.takes),
            "limits": self._map.limits,
            "resets": True,
            "faults": [self._failure] if self._failure else [],
        }

    def measure(self) -> Reading:
        """Return the reading at the end of the last hold that was completed."""
        return self._reading

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        """Hold a setpoint for `hold_s` seconds, and return the reading at the end.

        Raises
        ------
        PlantError
            If the model does not take the setpoint, or has failed since the last `reset`.
        """
        if not self._failure:
            if not (self._next or self._is_closed):
                self._next = self._start()
            try:
                self._reading = _call(self._worker, methodcaller("apply", setpoint, hold_s))
            except FmuError as error:
                self._failure = f"{error}; it must be reset before it can go on"
        if self._failure:
            raise PlantError("device_error", self._failure)
        return self._reading

    def release(self) -> None:
        """Do nothing: no setpoint outlasts its hold, so the model's own control is in charge."""

    def reset(self) -> None:
        """Go back to the end of the warm-up. `PlantError` is raised if the FMU fails in that."""
        if not self._next:
            return
        (worker, first), self._next = self._next, None
        self._worker.close()
        self._workers.discard(self._worker)
        self._worker = worker
        try:
            self._reading, self._failure = first.result(), None
        except FmuError as error:
            self._failure, self._next = str(error), None if self._is_closed else self._start()
            raise PlantError("device_error", self._failure) from None

    def _start(self) -> tuple[Worker, Future[Reading]]:
        self._workers.add(worker := Worker())
        begin = partial(_begin, self._fmu, self._map, tempfile.mkdtemp(dir=self._folder))
        return worker, self._warming.submit(_call, worker, begin)


def _call(worker: Worker, work: Callable[[FmuRun | None], Reading]) -> Reading:
    try:
        outcome = worker.call(partial(_in_the_child, work))
    except WorkerDiedError:
        raise FmuError(
            "the FMU crashed, or its process was killed; what it printed is in the plant's output"
        ) from None
    if isinstance(outcome, Reading):
        return outcome
    raise PlantError(*outcome)


def _in_the_child(work: Callable[[FmuRun | None], Reading]) -> Reading | tuple[str, str]:
    try:
        return work(_run)
    except PlantError as error:  # it does not survive pickling
        return error.code, str(error)


def _begin(fmu: Fmu, fmu_map: FmuMap, folder: str, _: FmuRun | None) -> Reading:
    global _run
    os.chdir(folder)  # some FMUs write their results into the working directory
    _run = FmuRun(fmu, fmu_map)
    return _run.measure()
