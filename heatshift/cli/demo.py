"""`heatshift demo`: the virtual heat pump, the Modbus bridge and the service, each a process."""

import sys
import tempfile
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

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
    fault: Annotated[
        Literal["plant", "bridge", "serve"] | None,
        Option(help="A process to kill after two hours. Any that ends is back three hours later."),
    ] = None,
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
        words = {"plant": [*house, "--start", start, "--speed", f"{speed:g}"]}

        def launch(name: str, *more: str) -> dict[str, Any]:
            return children.launch(name, *words[name], "--state", f"{folder}/{name}", *more)

        words["bridge"] = (plant := launch("plant", "--modbus", "0"))["bridge"][1:]
        bridge = launch("bridge", "--bind", "tcp://127.0.0.1:*")
        loss_kw_k = load_scenario(scenario).house.heat_loss_kw_k  # the plant's, so it is known
        words["serve"] = [*house, f"--set=house.heat_loss_kw_k={loss_kw_k}"]
        words["serve"] += ["--plant", bridge["address"]]
        service = launch("serve", *(["--http", http] if http else []))
        words["plant"] += ["--modbus", plant["device"]]
        words["bridge"] += ["--bind", bridge["address"]]
        words["serve"] += ["--http", urlsplit(service["status"]).netloc]
        d.announce(
            as_json,
            {"status": service["status"], "state": f"{folder}/serve"},
            f"Open {service['status']} to watch and to act; an hour takes {3600 / speed:.3g} s. "
            "Stop it with Ctrl-C.",
        )
        if fault and not stopped.wait(2 * 3600 / speed):
            children.processes[fault].kill()
        while name := children.wait():
            print(f"`heatshift {name}` has ended, and is back in three hours.", file=sys.stderr)
            if not stopped.wait(3 * 3600 / speed):
                launch(name)
