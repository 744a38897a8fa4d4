"""Describe the interface of the running code, and find where it breaks with a recorded one.

    PYTHONPATH=$PWD:$PWD/tests python -m release.interface tests/release/COMMIT

writes that folder's interface.json. The commands run on copies of the folder's files.
"""

import dataclasses
import dis
import inspect
import json
import re
import sys
import tempfile
import time
import typing
from contextlib import closing
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path

import pandas as pd
import typer
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from release import harness
from release.harness import ANY_PORT, daemon, printed

from heatshift import Scenario
from heatshift.cli import app

from peers import Peers, free_port
from support import eventually

PACKAGES = ("building", "forecast", "heatshift", "mpc", "plant_link", "plant_sim")
_PROTOCOLS = ("__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__")
_POSITIONAL = ("positional_only", "positional_or_keyword")


# Comparing


def breaks(old, new, path=""):
    """What a caller of `old` would miss in `new`. Lists are sets, but in defaults or arguments."""
    if isinstance(old, dict) and isinstance(new, dict):
        found = []
        for key, value in old.items():
            where = f"{path} {key}".strip()
            if key not in new:
                found.append(f"{where} is gone")
            elif key == "arguments":
                found += _argument_breaks(value, new[key], path)
            elif key == "default":
                found += _default_breaks(value, new[key], where)
            else:
                found += breaks(value, new[key], where)
        return found
    if isinstance(old, list) and isinstance(new, list):
        return [f"{path} {name} is gone".strip() for name in old if name not in new]
    return [] if old == new else [f"{path} was {old!r}, and is {new!r}"]


def _default_breaks(old, new, path):
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = ((key, value, new.get(key, "gone")) for key, value in old.items())
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new, strict=True)
    else:
        return [] if old == new else [f"{path} was {old!r}, and is {new!r}"]
    return [text for key, a, b in pairs for text in _default_breaks(a, b, f"{path}.{key}")]


def _argument_breaks(old, new, path):
    found, now = [], {argument["name"]: argument for argument in new}
    places = [argument["name"] for argument in new if argument["kind"] in _POSITIONAL]
    for place, argument in enumerate(old):
        name, kind = argument["name"], argument["kind"]
        if name not in now:
            found.append(f"{path} argument {name} is gone")
            continue
        if kind in _POSITIONAL and places[place : place + 1] != [name]:
            found.append(f"{path} argument {name} has moved")
        elif now[name]["kind"] not in (kind, "positional_or_keyword"):
            found.append(f"{path} argument {name} is now {now[name]['kind']}")
        rest = {key: value for key, value in argument.items() if key != "kind"}
        found += breaks(rest, now[name], f"{path} argument {name}")
    known = {argument["name"] for argument in old}
    for name, argument in now.items():
        if not (name in known or "default" in argument or argument["kind"].startswith("var_")):
            found.append(f"{path} needs the new argument {name}")
    return found


# Python


def python_names(described_apart=None):
    """Every exported name, its members, and those of the objects that its attributes hold.

    Each is filed under the way to it, so a class that is not exported may change its name.
    `described_apart` are the exported names at which a way ends. By default these are all.
    """
    exported = {
        f"{package}.{name}": getattr(import_module(package), name)
        for package in PACKAGES
        for name in import_module(package).__all__
    }
    ends = {name: exported[name] for name in described_apart or exported if name in exported}
    found = {}
    for path, thing in exported.items():
        found[path] = {"arguments": arguments_of(thing)} if callable(thing) else {}
        if inspect.isclass(thing):
            bases = exported | {"Exception": Exception}
            found[path]["is_a"] = [name for name, base in bases.items() if base in thing.__mro__]
            _add_members(thing, path, found, set(ends.values()))
    return found


def _is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.partition(".")[0] in PACKAGES


def _parts_of(annotation):
    """The classes and literals in an annotation, such as those in `tuple[A, ...] | None`."""
    if typing.get_origin(annotation) is typing.Literal:
        return [annotation]
    inner = typing.get_args(annotation)
    return [part for one in inner for part in _parts_of(one)] if inner else [annotation]


def _plain(value):
    """A default as JSON, with no name of a class in it."""
    return to_jsonable_python(value, inf_nan_mode="strings", fallback=lambda _: "an object")


def _field(field):
    if field.is_required():
        return {}
    return {"default": _plain(field.get_default(call_default_factory=True))}


def arguments_of(function):
    if inspect.isclass(function) and issubclass(function, BaseModel):
        return [
            {"name": name, "kind": "keyword_only", **_field(field)}
            for name, field in function.model_fields.items()
        ]
    if inspect.isclass(function):
        is_plain = getattr(function, "_is_protocol", False)
        if is_plain or not inspect.isfunction(function.__init__):
            return []
    return [
        {"name": name, "kind": argument.kind.name.lower()}
        | ({} if argument.default is argument.empty else {"default": _plain(argument.default)})
        for name, argument in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def _attributes(kind):
    """The annotation of each field and property, and None for what `__init__` sets."""
    found = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        for name, member in vars(base).items():
            if isinstance(member, property | cached_property):
                getter = member.fget if isinstance(member, property) else member.func
                found[name] = typing.get_type_hints(getter).get("return")
            elif name == "__init__":
                steps = dis.get_instructions(member)
                found |= {step.argval: None for step in steps if step.opname == "STORE_ATTR"}
    if issubclass(kind, BaseModel):
        found |= {name: field.annotation for name, field in kind.model_fields.items()}
    elif dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
        found |= typing.get_type_hints(kind)
    return {name: annotation for name, annotation in found.items() if not name.startswith("_")}


def _add_members(kind, path, found, ends):
    for name, annotation in _attributes(kind).items():
        found.setdefault(f"{path}.{name}", {})
        for held in filter(_is_ours, _parts_of(annotation)):
            if held not in ends:
                _add_members(held, f"{path}.{name}", found, ends | {held})
    for base in filter(_is_ours, kind.__mro__):
        for name, member in vars(base).items():
            is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
            is_public = not name.startswith(("_", "model_")) or name in _PROTOCOLS
            if is_method and is_public:
                found[f"{path}.{name}"] = {"arguments": arguments_of(getattr(kind, name))}


# Scenarios and the command line


def scenario_keys(model=Scenario, path=""):
    """Each key with its default and its choices. The keys of a list's tables follow the list's."""
    found = {}
    for name, field in model.model_fields.items():
        key, parts = path + name, _parts_of(field.annotation)
        tables = [part for part in parts if _is_ours(part) and issubclass(part, BaseModel)]
        if field.annotation not in tables:
            literals = (p for p in parts if typing.get_origin(p) is typing.Literal)
            choices = [choice for literal in literals for choice in typing.get_args(literal)]
            found[key] = _field(field) | ({"choices": choices} if choices else {})
        for table in tables:
            found |= scenario_keys(table, f"{key}.")
    return found


def commands(command=None, path="heatshift"):
    """Positional arguments go by their place, and options by each of their flags."""
    command = command or typer.main.get_command(app)
    if hasattr(command, "commands"):
        groups = (commands(one, f"{path} {name}") for name, one in command.commands.items())
        return {name: one for group in groups for name, one in group.items()}
    positional, options = [], []
    for one in command.params:
        facts = {"is_flag": getattr(one, "is_flag", False), "repeatable": bool(one.multiple)}
        facts |= {} if one.required else {"default": _plain(one.default)}
        if one.param_type_name == "argument":
            positional.append({"name": len(positional) + 1, "kind": "positional_only", **facts})
        else:
            flags = [*one.opts, *one.secondary_opts]
            options += [{"name": flag, "kind": "keyword_only", **facts} for flag in flags]
    return {path: {"arguments": positional + options}}


# What the commands print, write and serve


def keys_of(content):
    """The way to every key, with [] for a list. `scenario_keys` has a scenario's usual sections."""

    def walk(value, path):
        if isinstance(value, list):
            for item in value:
                yield from walk(item, f"{path}[]")
        elif isinstance(value, dict) and path.removeprefix(".scenario.") not in sections:
            for key, item in value.items():
                yield f"{path}.{key}"[1:]
                yield from walk(item, f"{path}.{key}")

    sections = Scenario.model_fields
    return sorted(set(walk(content, "")))


_DAY = "--start=2023-01-09 --days=1"
_STUDY = f"{_DAY} --jobs=1 --out=out"
RUNS = {
    "simulate": f"simulate whole-home.toml {_DAY} --out=out",
    "compare": f"compare {_DAY} --strategy=economic --strategy=t-lift --out=out",
    "forecast": f"forecast {_DAY} --out=out",
    "sensitivity": "sensitivity --kind=price --sizes=1 --biases= --persistence= --scales= "
    f"--seeds=1 {_STUDY}",
    "sweep": f"sweep --vary=tank.volume_l=500,800 {_STUDY}",
    "study value": "study value --houses= --tanks= --strategies=economic --foresights=forecast "
    f"--tariffs=spot {_STUDY}",
    "study storage": f"study storage studies/storage.toml {_STUDY}",
    "study fleet": f"study fleet studies/fleet.toml --scale=0.02 {_STUDY}",
    "study power-to-heat": f"study power-to-heat studies/power-to-heat.toml {_STUDY}",
    "study district": f"study district studies/district.toml {_STUDY}",
    "identify": "identify service/whole-home service/whole-home.toml --out=out",
    "data": "data service/prices.csv",
    "init": "init",
    "keys": "keys pair",
    "override": "override boost --state=service/whole-home",
}


def _results(name, folder):
    found = {"json": keys_of(printed(*RUNS[name].split(), cwd=folder))}
    if files := sorted(folder.glob("out/*.*")):
        found["files"] = [path.name for path in files]
        tables = (path for path in files if path.suffix == ".csv")
        found["columns"] = {path.name: list(pd.read_csv(path).columns) for path in tables}
    return found


def _fetch(folder):
    return {"json": keys_of(harness.fetched(folder)[0])}


def _modbus(folder):
    with daemon("plant", "whole-home.toml", "--modbus=0", cwd=folder) as plant:
        words = harness.bridge_words(plant["device"], now_s := int(time.time()), now_s)
        checked = printed(*words, "--check", cwd=folder)
        with daemon(*words, cwd=folder) as bridge:
            described = harness.exchange(bridge["address"], [{"v": 1, "id": 1, "op": "describe"}])
    found = {"plant": plant, "bridge": bridge, "check": checked, "describe": described[0]}
    return {name: keys_of(content) for name, content in found.items()}


def _plant(folder):
    with daemon("plant", "--bind", ANY_PORT, cwd=folder) as plant:
        return {"json": keys_of(plant)}


def _demo(folder):
    with daemon("demo", "--http=0", cwd=folder) as demo:
        return {"json": keys_of(demo)}


def _serve(folder):
    plant = harness.plant_of(folder, "whole-home")
    with harness.service_on(folder, "whole-home", plant) as service:
        routes = ("/", "/status.json", "/health", "/healthz", "/metrics", "/plotly.js")
        replies = {route: service.get(route) for route in routes}
        plant.measurement = dataclasses.replace(plant.measurement, tank_temp_c=None)
        service.wait_for_a_cycle()  # which raises an alarm
        status, metrics = service.status, replies["/metrics"].text + service.get("/metrics").text
    return {
        "json": keys_of(service.announced),
        "routes": {
            route: f"{reply.status_code} {reply.headers['content-type'].partition(';')[0]}"
            for route, reply in replies.items()
        },
        "status.json": keys_of(status),
        "health": keys_of(replies["/health"].json()),
        "metrics": sorted(set(re.findall(r"^heatshift_\S+", metrics, re.MULTILINE))),
    }


def _mqtt(folder):
    from paho.mqtt.client import CallbackAPIVersion, Client

    heard, port = {}, free_port()
    (profile := folder / "mqtt.toml").write_text(
        f'[broker]\nport = {port}\n[read]\nzone_temp_c = {{ topic = "room" }}\n'
    )
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.update({message.topic: message.payload})
    plant = harness.plant_of(folder, "whole-home")
    with closing(Peers(folder)) as peers:
        peers.mosquitto(port)
        client.connect("127.0.0.1", port)
        client.subscribe("#")
        client.loop_start()
        try:
            with harness.service_on(folder, "whole-home", plant, "--mqtt", profile) as service:
                eventually(lambda: {"heatshift/online", "heatshift/state"} <= set(heard))
                service.wait_for_a_cycle()
                client.publish("end")  # the broker keeps the order, so all else has come by then
                eventually(lambda: "end" in heard)
            with daemon("bridge", "mqtt", profile, "--bind", ANY_PORT, cwd=folder) as bridge:
                pass
        finally:
            client.disconnect()
            client.loop_stop()
    del heard["end"]
    payloads = {topic: json.loads(raw) if raw[:1] == b"{" else {} for topic, raw in heard.items()}
    return {
        "bridge": keys_of(bridge),
        "published": {topic: keys_of(payloads[topic]) for topic in sorted(payloads)},
        "commands": sorted(p["command_topic"] for p in payloads.values() if "command_topic" in p),
        "entities": sorted(p["unique_id"] for p in payloads.values() if "unique_id" in p),
    }


OUTPUTS = {name: partial(_results, name) for name in RUNS} | {
    "fetch": _fetch,
    "plant": _plant,
    "bridge modbus": _modbus,
    "serve": _serve,
    "mqtt": _mqtt,
    "demo": _demo,
}
"""Each is given a copy of a release's folder."""


def write_interface(release):
    outputs = {}
    for name, describe in OUTPUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            outputs[name] = describe(harness.unpacked(release, Path(folder)))
    parts = {"python": python_names(), "commands": commands(), "scenario": scenario_keys()}

    def lines(part):
        return ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())

    blocks = (f'"{name}": {{\n{lines(p)}\n}}' for name, p in (parts | {"outputs": outputs}).items())
    (release / "interface.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    write_interface(Path(sys.argv[1]).resolve())
