"""`heatshift serve`, and `heatshift override`, which sets a running service's overrides."""

from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.cli.run import DEFAULT_FOLDER
from heatshift.errors import HeatshiftError, need_extra

State = Annotated[Path, Option(metavar="DIR", help="Where the service keeps its records.")]
_DEFAULT_STATE = Path("heatshift-state")


def serve(
    scenario: o.ScenarioName = None,
    plant: Annotated[
        str, Option(metavar="ADDRESS", help="The plant or bridge to drive.")
    ] = d.DEFAULT_BIND,
    state: State = _DEFAULT_STATE,
    observe: Annotated[
        bool, Option("--observe", help="Plan and record, but send no setpoint.")
    ] = False,
    http: d.Http = None,
    ingress: d.Ingress = None,
    mqtt: d.Mqtt = None,
    key: d.Key = None,
    plant_key: Annotated[Path | None, Option(metavar="FILE", help="The plant's NAME.key.")] = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    strategy: o.Strategy = None,
    step_minutes: o.StepMinutes = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
    notify: d.Notify = None,
    setup: Annotated[Path | None, Option(hidden=True)] = None,  # the folder of `heatshift run`
) -> None:
    """Drive a heat pump on the wall clock until it is stopped."""
    arguments, stopped = dict(locals()), d.stop_on_signals()
    from heatshift.cli import terminal
    from heatshift.io import device_profiles
    from heatshift.service import main
    from heatshift.service.ui import web
    from plant_link.keys import ClientKeys, read_pair, read_public

    if bool(key) != bool(plant_key):
        raise HeatshiftError("an encrypted link needs both --key and --plant-key")
    if mqtt:
        need_extra("bridge", "paho")
    if notify:
        need_extra("notify", "apprise")
    if setup:
        from heatshift.setup.wizard import Wizard
    with d.running(), terminal.stdout_aside() as stdout:
        options = main.ServeOptions(
            scenario=o.scenario_from(arguments),
            plant=plant,
            state=state.expanduser(),
            observe=observe,
            http=d.host_and_port("--http", http, web.DEFAULT_PORT) if http else None,
            ingress=ingress,
            keys=ClientKeys(read_pair(key), read_public(plant_key)) if key and plant_key else None,
            broker=device_profiles.load_profile(mqtt).broker if mqtt else None,
            notify=d.notify_file(notify),
            wizard=Wizard(setup).routes if setup else None,
        )

        def on_ready(page: str, is_observing: bool) -> None:
            doing = "observing" if is_observing else "driving"
            with redirect_stdout(stdout):
                d.announce(
                    as_json,
                    {"status": page, "plant": plant, "observe": is_observing},
                    f"heatshift is {doing} {plant}. Its status is at {page}. Stop it with Ctrl-C.",
                )

        main.serve(options, stopped, on_ready)


def override(
    kind: Annotated[str, Argument(metavar="boost|holiday|pause|hot_water")],
    state: Annotated[
        Path | None, Option(metavar="DIR", help="That of `serve`, or the folder of `run`.")
    ] = None,
    hours: Annotated[
        float | None, Option(metavar="N", help="How long. Default: 3, a week, 4, and 1.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Its end instead: a local date or an ISO time.")
    ] = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="A holiday's start. Default: now.")
    ] = None,
    off: Annotated[bool, Option("--off", help="End it now.")] = False,
    as_json: o.Json = False,
) -> None:
    """Boost the room, go on holiday, pause the service, or heat the hot water now."""
    from heatshift.service.owner.overrides import request_override

    state = (state or (_DEFAULT_STATE if _DEFAULT_STATE.exists() else DEFAULT_FOLDER)).expanduser()
    facts, text = request_override(
        state / "records" if (state / "records").is_dir() else state,
        kind.strip().lower().replace("-", "_"),
        0.0 if off else hours,
        start,
        until,
    )
    d.announce(as_json, facts, text)
