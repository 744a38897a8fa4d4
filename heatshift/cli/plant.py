"""`heatshift plant`: the virtual heat pump, or an FMU, as a server or as an emulated device."""

import shlex
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.errors import HeatshiftError, need_extra

if TYPE_CHECKING:
    from heatshift.scenario.model import Scenario
    from plant_link.clock import TimeScale
    from plant_sim.settings import PlantSpec
    from plant_sim.wall_clock import WallClockPlant

_MODBUS_PORT = 5020
_TICK_REAL_S = (0.05, 1.0)
_TICK_S = 30
_NOT_WITH_FMU = {
    "scenario": "a scenario",
    "settings": "--set",
    "plant_model": "--plant-model",
    **{name: f"--{name}" for name in ("speed", "modbus", "profile", "state", "prices", "weather")},
}
"""The arguments that describe the virtual heat pump, and what a message calls them."""


def plant(
    scenario: o.ScenarioName = None,
    bind: d.Bind = d.DEFAULT_BIND,
    clock: Annotated[
        str | None,
        Option(
            metavar="simulated|wall",
            help="Whether the controller or real time sets the pace. "
            "Default: simulated, unless another option needs the wall clock.",
        ),
    ] = None,
    speed: Annotated[
        float | None,
        Option(metavar="N", help="Run the wall clock N times as fast, on the scenario's dates."),
    ] = None,
    modbus: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Appear as a Modbus TCP device instead.")
    ] = None,
    profile: Annotated[
        str | None,
        Option(
            "--profile",
            metavar="PROFILE",
            help="The device to appear as. One of topics alone appears on its broker.",
        ),
    ] = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the house there, to go on after a restart.")
    ] = None,
    key: d.Key = None,
    allow: d.Allow = None,
    prices: o.Prices = None,
    weather: o.Weather = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    plant_model: o.PlantModel = None,
    as_json: o.Json = False,
    fmu: Annotated[
        Path | None, Option(metavar="FILE", help="Serve this co-simulation FMU instead.")
    ] = None,
    fmu_map: Annotated[
        str | None,
        Option("--map", metavar="MAP", help="The FMU's variables: a TOML file, or boptest."),
    ] = None,
) -> None:
    """Run the virtual heat pump, or an FMU, until it is stopped."""
    arguments = dict(locals())
    if fmu or fmu_map:
        return _serve_fmu(arguments)
    from heatshift.inputs.loading import load_plant_inputs
    from heatshift.simulation.experiment import plant_spec
    from plant_link import PlantServer
    from plant_sim.plant import SimulatedPlant

    needs_wall = speed is not None or modbus or profile or state
    if (clock := clock or ("wall" if needs_wall else "simulated")) not in ("simulated", "wall"):
        raise HeatshiftError(f"--clock {clock} is not a clock; choose simulated or wall")
    if needs_wall and clock != "wall":
        raise HeatshiftError("--speed, --modbus, --profile and --state need --clock wall")
    chosen = o.scenario_from(arguments)
    chosen = _accepting(chosen, profile) if profile else chosen
    series, meters, start_s = load_plant_inputs(chosen)
    spec = plant_spec(chosen, series, meters, start_s, series.temp_c.end_s)
    stopped = d.stop_on_signals()
    with d.running(), ExitStack() as stack:
        wall, time_scale = (
            _wall_clock_plant(spec, speed, state, stack) if clock == "wall" else (None, None)
        )
        if wall and time_scale and (modbus or profile):
            return _emulate_device(wall, time_scale, arguments, stopped, stack)
        server = PlantServer(
            wall or SimulatedPlant(spec), bind, d.server_keys(key, allow), bool(wall)
        )
        stack.enter_context(server)
        d.announce(
            as_json,
            {"address": server.address, "clock": clock},
            f"The {chosen.plant.model} plant is listening on {server.address}, "
            f"on the {clock} clock. Stop it with Ctrl-C.",
        )

        def between_requests() -> bool:
            if wall:
                wall.tick()
            return stopped.is_set()

        server.serve(between_requests)
    return None


def _accepting(scenario: "Scenario", profile: str) -> "Scenario":
    """Give the unit the profile's interfaces too, unless the scenario has chosen its own."""
    from building.onboard_control import DEFAULT_INTERFACES
    from heatshift.io.device_profiles import load_profile
    from heatshift.scenario.loading import load_scenario

    if scenario.unit.accepts != DEFAULT_INTERFACES:
        return scenario
    accepts = dict.fromkeys((*DEFAULT_INTERFACES, *load_profile(profile).accepts))
    return load_scenario(scenario, {"unit.accepts": list(accepts)})


def _serve_fmu(arguments: dict[str, Any]) -> None:
    if not (arguments["fmu"] and arguments["fmu_map"]):
        raise HeatshiftError("--fmu and --map go together; give both, as docs/fmu.md describes")
    for name, shown in _NOT_WITH_FMU.items():
        if arguments[name] is not None:
            raise HeatshiftError(
                f"an FMU brings its own house, weather and clock; leave out {shown}"
            )
    if arguments["clock"] not in (None, "simulated"):
        raise HeatshiftError("an FMU runs only on the simulated clock; leave out --clock")
    need_extra("fmu", "fmpy")
    from heatshift.io.fmu_maps import load_map
    from heatshift.io.timestamps import iso_text, utc_text
    from heatshift.simulation.fmu_process import FmuPlant
    from plant_link import PlantServer

    fmu_map = load_map(arguments["fmu_map"], arguments["start"], arguments["days"])
    keys = d.server_keys(arguments["key"], arguments["allow"])
    with (
        d.running(),
        FmuPlant(arguments["fmu"].expanduser(), fmu_map) as model,
        PlantServer(model, arguments["bind"], keys) as server,
    ):
        stopped = d.stop_on_signals()

        def interrupt_when_stopped() -> None:
            stopped.wait()
            model.interrupt()

        threading.Thread(target=interrupt_when_stopped, daemon=True).start()
        start_s = round(model.measure().measurement.time.timestamp())
        d.announce(
            arguments["as_json"],
            {"address": server.address, "clock": "simulated", "start": iso_text(start_s)},
            f"{fmu_map.name} is listening on {server.address}, and its clock stands at "
            f"{utc_text(start_s)}. Stop it with Ctrl-C.",
        )
        server.serve(stopped.is_set)


def _wall_clock_plant(
    spec: "PlantSpec", speed: float | None, state: Path | None, stack: ExitStack
) -> tuple["WallClockPlant", "TimeScale"]:
    from plant_link.clock import REAL, TimeScale
    from plant_link.state_folder import StateFolder
    from plant_sim.wall_clock import PlantStateStore, WallClockPlant

    store = PlantStateStore(stack.enter_context(StateFolder(state))) if state else None
    try:
        time_scale = (
            REAL if speed is None else TimeScale(speed, spec.start_s, round(time.time(), 2))
        )
    except ValueError as error:
        raise HeatshiftError(f"--speed: {error}") from None
    if store and (stored := store.pace):
        if stored.speed != time_scale.speed:
            raise HeatshiftError(
                f"the plant in {state} runs at --speed {stored.speed:g}; "
                "keep that, or give another --state"
            )
        time_scale = stored
    wall = WallClockPlant(spec, pace=time_scale)
    if store:
        store.keep(wall)
    return wall, time_scale


def _emulate_device(
    wall: "WallClockPlant",
    time_scale: "TimeScale",
    arguments: dict[str, Any],
    stopped: threading.Event,
    stack: ExitStack,
) -> None:
    from building.onboard_control import interfaces_of
    from heatshift.io import device_profiles
    from plant_link.address import is_loopback
    from plant_link.bridge.emulator import DeviceEmulator
    from plant_link.clock import REAL

    name = arguments["profile"] or "virtual"
    profile, facts = device_profiles.load_profile(name), {"clock": "wall"}
    if any(point.entity for point in profile.points):
        raise HeatshiftError(
            f"{name} has entities, which cannot be emulated; choose another --profile"
        )
    working = interfaces_of(wall.describe()["takes"])
    if unsupported := [interface for interface in profile.accepts if interface not in working]:
        raise HeatshiftError(
            f"{name} takes {unsupported[0]}, and this unit does not; "
            "change unit.accepts or --profile"
        )
    emulator, command = DeviceEmulator(profile, wall, time_scale), ["mqtt", name]
    if any(point.address is not None for point in profile.points):
        need_extra("bridge", "pymodbus")
        from plant_link.bridge.modbus_device import modbus_device

        host, port = d.host_and_port("--modbus", arguments["modbus"] or "127.0.0.1", _MODBUS_PORT)
        if not is_loopback(host):
            raise HeatshiftError("--modbus: Modbus has no encryption, so use 127.0.0.1")
        port = stack.enter_context(modbus_device(emulator, host, port))
        facts["device"] = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        command = ["modbus", name, "--device", facts["device"]]
    if any(point.topic for point in profile.points):
        need_extra("bridge", "paho")
        from plant_link.bridge.mqtt_device import mqtt_device

        stack.enter_context(mqtt_device(emulator))
    command = ["bridge", *command, *(["--pace", str(time_scale)] if time_scale != REAL else [])]
    text = f"The plant appears as {profile.name}. Reach it with: heatshift {shlex.join(command)}"
    d.announce(arguments["as_json"], {**facts, "bridge": command}, text)
    shortest_s, longest_s = _TICK_REAL_S
    while not stopped.wait(min(max(_TICK_S / time_scale.speed, shortest_s), longest_s)):
        emulator.tick()
