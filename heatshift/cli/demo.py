"""`heatshift demo`: the virtual heat pump, the Modbus bridge and the service, each a process."""

import shlex
import tempfile
from typing import Annotated

from typer import Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.cli.children import Children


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
    from heatshift.scenario.loading import load_scenario

    need_extra("bridge", "pymodbus")
    stopped, house = d.stop_on_signals(), [scenario] if scenario else []
    with (
        tempfile.TemporaryDirectory(prefix="heatshift-demo-") as folder,
        Children(stopped) as children,
    ):
        launch = children.launch
        plant = launch("plant", *house, "--start", start, "--speed", f"{speed:g}", "--modbus", "0")
        bridge = launch(
            *plant["bridge"], "--bind", "tcp://127.0.0.1:*", "--state", f"{folder}/bridge"
        )
        state = ["--state", f"{folder}/service"]
        loss_kw_k = load_scenario(scenario).house.heat_loss_kw_k  # the plant's, so it is known
        service = launch(
            "serve",
            *house,
            f"--set=house.heat_loss_kw_k={loss_kw_k}",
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
        children.wait("a part of the demonstration has ended; start it again")
