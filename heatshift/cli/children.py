"""Run several of heatshift's commands as child processes, and stop them in reverse order."""

import ctypes
import json
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

from typer import Exit

from heatshift.errors import HeatshiftError, without_secrets

_STOP_TIMEOUT_S = 45
"""Longer than a bridge keeps trying to hand its unit back."""
_PR_SET_PDEATHSIG = 1


class Children(ExitStack):
    """The commands that have been launched, by name. Leaving the context stops them.

    `stopped` is set when this command is to end.
    """

    def __init__(self, stopped: threading.Event):
        super().__init__()
        self._stopped = stopped
        self.processes: dict[str, subprocess.Popen[str]] = {}

    def launch(self, *words: str, environment: Mapping[str, str] | None = None) -> dict[str, Any]:
        """Start a command with --json, and return its first line once it is ready."""
        print(f"Starting: heatshift {shlex.join(map(without_secrets, words))}", file=sys.stderr)
        # In a session of its own, so that Ctrl-C reaches them in the right order, through us.
        child = subprocess.Popen(
            [sys.executable, "-m", "heatshift", *words, "--json"],
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
            start_new_session=True,
            preexec_fn=_terminate_with_parent if sys.platform == "linux" else None,
        )
        if words[0] not in self.processes:  # one that is started again keeps its place
            self.callback(lambda: _stop(self.processes[words[0]]))
        self.processes[words[0]] = child
        assert child.stdout is not None
        with child.stdout, ThreadPoolExecutor(1) as reader:
            first = reader.submit(child.stdout.readline)
            while wait([first], 0.2).not_done:
                if self._stopped.is_set():  # a bridge may wait for its device without end
                    _stop(child)
                    raise Exit
        if not (line := first.result()):
            raise HeatshiftError(f"`heatshift {words[0]}` did not start; see its message above")
        return dict(json.loads(line))

    def wait(self, is_over: Callable[[], bool] = bool) -> str | None:
        """Wait until a child has ended, and return its name. It is None once stopped or over."""
        while not (self._stopped.wait(0.2) or is_over()):
            for name, child in self.processes.items():
                if child.poll() is not None:
                    return name
        return None


def _terminate_with_parent() -> None:
    """Have the child terminated even if this command is killed."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _stop(child: "subprocess.Popen[str]") -> None:
    child.terminate()
    try:
        child.wait(_STOP_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
