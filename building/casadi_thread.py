"""The one thread of a process on which CasADi runs.

CasADi counts references to its expressions without a lock, and releases the interpreter while it
works. Two threads that build, evaluate or free its objects at once therefore crash the process. A
lock cannot prevent that, because Python frees an object on whichever thread drops the last
reference or runs the garbage collector. So there are two rules:

- Code that touches CasADi runs under `on_casadi_thread`, and returns no CasADi object.
- A CasADi object that outlives such a call is held by a `Confined` or a `BufferedFunction`.
"""

import atexit
import threading
import traceback
import weakref
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from functools import partial, wraps
from itertools import count
from queue import SimpleQueue
from typing import Any, Generic, ParamSpec, TypeVar

import casadi
import numpy as np

from building.symbolic import Array

P = ParamSpec("P")
T = TypeVar("T")


class _Call:
    def __init__(self, work: Callable[[], Any]):
        self._work = work
        self._result: Any = None
        self._error: BaseException | None = None
        self._done = threading.Event()
        self.is_abandoned = False

    def run(self) -> None:
        try:
            self._result = self._work()
        except BaseException as error:
            # The frames of a traceback hold CasADi objects, so it leaves this thread as text.
            error.add_note(f"On the CasADi thread:\n{traceback.format_exc()}")
            error.__traceback__ = error.__context__ = error.__cause__ = None
            self._error = error
        self._done.set()

    def result(self) -> Any:
        try:
            self._done.wait()
        except BaseException:  # Ctrl-C
            # The work ends at its next nested call. Until then it may be using what the caller
            # is about to close, such as a socket.
            self.is_abandoned = True
            self._done.wait()
            raise
        if self._error:
            raise self._error
        return self._result


class _Executor:
    """Runs calls in turn.

    It frees objects only within a call, while the caller waits. So a program that uses CasADi
    itself, on the calling thread, never overlaps with it.
    """

    def __init__(self) -> None:
        self.objects: dict[int, Any] = {}
        self.unreferenced: deque[int] = deque()
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()
        self._thread = threading.Thread()
        self._starting = threading.Lock()
        self._current: _Call | None = None
        self._is_stopped = False

    @property
    def is_current_thread(self) -> bool:
        return threading.current_thread() is self._thread

    def run(self, work: Callable[[], T]) -> T:
        if self.is_current_thread:
            if self._current and self._current.is_abandoned:
                raise CancelledError
            return work()
        with self._starting:
            if self._is_stopped:
                raise SystemExit  # only daemon threads are left, and this ends one quietly
            if not self._thread.is_alive():  # at first use, and in the child of a fork
                self._calls = SimpleQueue()
                self._thread = threading.Thread(target=self._serve, name="casadi", daemon=True)
                self._thread.start()
            self._calls.put(call := _Call(work))
        result: T = call.result()
        return result

    def stop(self) -> None:
        with self._starting:
            self._is_stopped = True
        if self._thread.is_alive():
            self._calls.put(None)
            self._thread.join()

    def _serve(self) -> None:
        while call := self._calls.get():
            while self.unreferenced:
                del self.objects[self.unreferenced.popleft()]
            self._current = call
            call.run()
            call = self._current = None
        self.objects.clear()


_executor, _keys = _Executor(), count()
atexit.register(_executor.stop)


def on_casadi_thread(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function so that it runs on the CasADi thread, while its caller waits.

    Calls may nest. Only the outermost changes threads, which takes some tens of microseconds.
    """

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        return _executor.run(partial(function, *args, **kwargs))

    return wrapper


class Confined(Generic[T]):
    """A handle to CasADi objects that any thread may hold and drop.

    Parameters
    ----------
    build
        Makes the objects, which must form no reference cycle. It runs on the CasADi thread.
    """

    @on_casadi_thread
    def __init__(self, build: Callable[[], T]):
        self._key = next(_keys)
        _executor.objects[self._key] = build()
        weakref.finalize(self, _executor.unreferenced.append, self._key).atexit = False

    def get(self) -> T:
        """The objects, for code that runs under `on_casadi_thread`."""
        if not _executor.is_current_thread:
            raise RuntimeError("CasADi objects stay on their thread; use @on_casadi_thread")
        value: T = _executor.objects[self._key]
        return value


class BufferedFunction:
    """A CasADi function on NumPy memory, without the conversions that dominate a small call.

    Write to `inputs`, call it, and read from `outputs`. Any thread may do so, one at a time.

    Parameters
    ----------
    build
        Makes the function. It runs on the CasADi thread.
    shared
        Arrays to use in place of new inputs, by name. This chains functions without a copy.

    Attributes
    ----------
    inputs, outputs
        For each argument and result, a flat array of its non-zeros, column by column.
    """

    @on_casadi_thread
    def __init__(
        self, build: Callable[[], casadi.Function], shared: Mapping[str, Array] | None = None
    ):
        function, shared = build(), shared or {}
        made: Any = function.buffer()  # its stubs ask for sizes, which the bindings work out
        buffer, evaluate = made
        self._parts = Confined(lambda: (evaluate, buffer, function))
        self.inputs: dict[str, Array] = {}
        self.outputs: dict[str, Array] = {}
        for index, name in enumerate(function.name_in()):
            self.inputs[name] = shared.get(name, np.zeros(function.nnz_in(index)))
            if function.nnz_in(index):
                buffer.set_arg(index, self.inputs[name].data)
        for index, name in enumerate(function.name_out()):
            self.outputs[name] = np.zeros(function.nnz_out(index))
            if function.nnz_out(index):
                buffer.set_res(index, self.outputs[name].data)

    @on_casadi_thread
    def __call__(self) -> None:
        """Evaluate the function."""
        self._parts.get()[0]()

    @on_casadi_thread
    def stats(self) -> Mapping[str, Any]:
        """What a solver says of its last call."""
        return dict(self._parts.get()[1].stats())
