"""`heatshift demo`: the virtual heat pump, the Modbus bridge and the service, each a process."""

import ctypes
import json
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from typing import Annotated, Any

from typer import Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.errors import HeatshiftError

_STOP_TIMEOUT_S = 20
_PR_SET_PDEATHSIG = 1


def demo(
    scenario: o.ScenarioName = None,
    speed: Annotated[float, Option(metavar="N", help="How much faster the clock runs.")] = 360,
    start: Annotated[
        str, Option(metavar="DATE", help="A day of the built-in year.")
    ] = "2023-02-06",
    http: d.Http = None,
    as_json: o.Json = False,
) -> None:
    """Rehearse the whole chain without hardware, and watch it on the status page."""
    from heatshift.errors import need_extra

    need_extra("bridge", "pymodbus")
    stopped, house = d.stop_on_signals(), [scenario] if scenario else []
    children: list[subprocess.Popen[str]] = []
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="heatshift-demo-"))

        def launch(*words: str) -> dict[str, Any]:
            print(f"Starting: heatshift {shlex.join(words)}", file=sys.stderr)
            command = [sys.executable, "-m", "heatshift", *words, "--json"]
            # In a session of its own, so that Ctrl-C reaches them in the right order, through us.
            child = subprocess.Popen(
                command,
                stdout=subprocess.PIPE,
                text=True,
                start_new_session=True,
                preexec_fn=_terminate_with_parent,
            )
            children.append(stack.enter_context(child))
            stack.callback(_stop, child)
            assert child.stdout is not None
            if not (line := child.stdout.readline()):
                raise HeatshiftError(f"`heatshift {words[0]}` did not start; see its message above")
            return dict(json.loads(line))

        plant = launch("plant", *house, "--start", start, "--speed", f"{speed:g}", "--modbus", "0")
        bridge = launch(
            *plant["bridge"], "--bind", "tcp://127.0.0.1:*", "--state", f"{folder}/bridge"
        )
        state = ["--state", f"{folder}/service"]
        service = launch(
            "serve",
            *house,
            "--plant",
            bridge["address"],
            *state,
            *(["--http", http] if http else []),
        )
        d.announce(
            as_json,
            {"status": service["status"], "state": state[1]},
            f"Open {service['status']} to watch; an hour takes {3600 / speed:.3g} s. Try "
            f"`heatshift override boost {shlex.join(state)}`. Stop it with Ctrl-C.",
        )
        while not stopped.wait(0.2):
            if any(child.poll() is not None for child in children):
                raise HeatshiftError("a part of the demonstration has ended; start it again")


def _terminate_with_parent() -> None:
    """On Linux, have the child terminated even if this command is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _stop(child: "subprocess.Popen[str]") -> None:
    child.terminate()
    try:
        child.wait(_STOP_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        child.kill()
