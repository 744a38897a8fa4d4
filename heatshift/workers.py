"""A child process that runs Python calls, and cannot outlive its parent.

`multiprocessing` is not used for this. Forking a process with threads is not safe, and spawning
imports the caller's script again, which fails in a script without a `__main__` guard. Nor is loky:
it replaces a worker that has grown by 300 MB, which would lose an FMU's state, and its workers
outlive a parent that is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, Self, TypeVar

T = TypeVar("T")

WORTH_A_PROCESS_H = 30 * 24
"""A shorter period is tuned or forecast in less time than a process takes to start [h]."""

_replies: IO[bytes] | None = None
"""In a worker, its pipe to the parent."""


class WorkerDiedError(Exception):
    """The worker process ended during a call."""


class Worker:
    """A Python process with this one's import path, for one call at a time.

    It ends when its standard input closes, which happens however the parent ends.
    """

    def __init__(self) -> None:
        path = os.pathsep.join(entry or os.curdir for entry in sys.path)
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends the child
        )
        self._calling, self._waiter = threading.Lock(), ThreadPoolExecutor(1)

    def submit(
        self, work: Callable[[], T], on_progress: Callable[[], None] = lambda: None
    ) -> Future[T]:
        """Queue a `call`, and return at once."""
        return self._waiter.submit(self.call, work, on_progress)

    def call(self, work: Callable[[], T], on_progress: Callable[[], None] = lambda: None) -> T:
        """Run `work` in the worker and wait for its result.

        Parameters
        ----------
        work
            It and its result must survive pickling. What it raises is raised here.
        on_progress
            Called here each time that the work calls `report_progress`.

        Raises
        ------
        WorkerDiedError
            If the process has ended or was closed.
        """
        requests, replies, request = self._child.stdin, self._child.stdout, pickle.dumps(work)
        assert requests is not None
        assert replies is not None
        with self._calling:
            while True:
                try:
                    if request:
                        _send(requests, request)
                    request, (kind, value) = b"", pickle.load(replies)
                except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                    raise WorkerDiedError from None
                if kind == "error":
                    raise value
                if kind == "result":
                    result: T = value
                    return result
                on_progress()

    def close(self) -> None:
        """End the process at once. Any thread may do so, also during a call."""
        self._child.kill()
        self._child.wait()
        self._waiter.shutdown(wait=False)
        with self._calling:
            for pipe in filter(None, (self._child.stdin, self._child.stdout)):
                with suppress(BrokenPipeError):
                    pipe.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def report_progress() -> None:
    """From work that runs in a worker, trigger the caller's `on_progress`."""
    assert _replies is not None
    _send(_replies, ("progress", None))


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve() -> None:
    global _replies
    _replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not get among the replies
    requests: SimpleQueue[bytes] = SimpleQueue()

    def read_until_orphaned() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), open(0, "rb") as pipe:
            while True:
                requests.put(pickle.load(pipe))
        os._exit(0)

    threading.Thread(target=read_until_orphaned, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            try:
                _send(_replies, ("result", pickle.loads(requests.get())()))
            except Exception as error:
                error.add_note(f"In the worker process:\n{traceback.format_exc()}")
                _send(_replies, ("error", error))
