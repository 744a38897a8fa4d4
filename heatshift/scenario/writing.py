"""Write a scenario as commented TOML, and its keys as a reference, from the parameter models."""

import textwrap
from collections.abc import Iterator, Mapping
from datetime import time
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomlkit
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from heatshift.io.pandas_input import PandasSnapshot
from heatshift.scenario.model import Scenario

_EXAMPLES = {
    "timezone": '"Europe/Berlin"',
    "start": "2023-01-01",
    "days": "365",
    "step_minutes": "15",
    **{
        f"{kind}stamps": '"end"'
        for kind in ("", "weather_", "pv_", "household_", "hot_water_", "feed_in_")
    },
    "date_order": '"day-first"',
    "all_in": "true",
    "decimal": '"comma"',
    "price_source": '"energy-charts"',
    "exchange_rate": "11.0",
    "tariff_since": "2026-01-01",
    "weather_source": '"open-meteo"',
    "weather_entity": '"weather.home"',
    "token_file": '"/etc/heatshift/token"',
    "zone": '"DE-LU"',
    "unit": '"EUR/MWh"',
    "feed_in_zone": '"DE-LU"',
    "feed_in_unit": '"EUR/MWh"',
    "fuel_unit": '"ct/kWh"',
    "bivalence_temp_c": "-5.0",
    "weather_zone": '"1420"',
    "weather_unit": '"degC"',
    **{f"{kind}_unit": '"kW"' for kind in ("pv", "household", "hot_water")},
    "zone_temp_c": "21.0",
    "hot_water_temp_c": "50.0",
    "cold_tank_temp_c": "35.0",
    "mild_tank_temp_c": "24.0",
    "heater_room_gap_k": "1.5",
    "takes": '["tank_temp_c", "hot_water_temp_c"]',
    "offset_range_k": "[-5.0, 5.0]",
    "tank_range_c": "[20.0, 55.0]",
    "room_range_c": "[15.0, 25.0]",
    "writes_per_day": "20",
    "degree_minutes": "60.0",
    "floor_area_m2": "150.0",
    "year_built": "1985",
    "construction": '"heavy"',
    "model": '"Vaillant VWL 75/6 A 230V S2"',
    "scop": "4.0",
    "power_kw": "5.0",
    "eer": "3.5",
    "seer": "6.1",
    "part_load_gain": "0.14",
    "running_kw": "0.05",
    "standby_kw": "0.025",
    "start_up_s": "140.0",
    "min_flow_c": "24.0",
    "min_source_c": "-20.0",
    "azimuth_deg": "135.0",
    "import_limit_kw": "11.0",
    "export_limit_kw": "4.2",
    "household_per_kwh": "0.35",
    "price_per_kwh": "0.30",
    "comfort.schedule": '[{ start = "22:00", end = "06:00", days = "mon-fri", min_temp_c = 18.0 }]',
    "comfort.holidays": "[{ start = 2023-02-04, end = 2023-02-11T16:00:00 }]",
    "hot_water.schedule": '[{ start = "23:00", end = "05:30", min_temp_c = 30.0 }]',
    "grid.blocked": '[{ start = "11:00", end = "13:00", days = "mon-fri" }]',
    "grid.dimmed": '[{ start = "17:00", end = "19:00", months = "nov-feb" }]',
    "tariff.periods": '[{ start = "22:00", end = "06:00", price_per_kwh = 0.24 }]',
    "tariff.grid_fees": '[{ start = "01:00", end = "04:00", price_per_kwh = 0.0345 }]',
    "tariff.peak_steps": "[{ up_to_kw = 5, per_month = 20 }, { up_to_kw = 10, per_month = 32 }]",
    "tariff.peak_windows": '[{ start = "07:00", end = "20:00", days = "mon-fri" }]',
    "tariff.feed_in_periods": '[{ start = "16:00", end = "19:00", price_per_kwh = 0.25 }]',
    "tariff.coldest_days": '[{ day_kind = "red", count = 22, days = "mon-fri" }]',
    "tariff.changes": "[{ first_date = 2026-01-01, fee_per_kwh = 0.14 }]",
}
_PLACEHOLDER = '"name"'
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def scenario_toml(scenario: Scenario, folder: Path | None = None) -> str:
    """Format a scenario as TOML, with every key and its description.

    Parameters
    ----------
    folder
        Where the text will be saved. Data files in or below it get relative paths, and all others
        absolute ones.
    """
    lines = ["# A heatshift scenario. Keys that are left out take their defaults."]
    for section, model in _sections(scenario):
        if section:
            lines += ["", f"[{section}]", *_comment(_summary(model))]
        for name, field in _values(model):
            value = getattr(model, name)
            lines += ["", *_comment(f"{field.description}")]
            if value is None:
                lines.append(f"# {name} = {_EXAMPLES.get(name, _PLACEHOLDER)}")
            elif not value and (example := _EXAMPLES.get(f"{section}.{name}")):
                lines.append(f"# {name} = {example}")
            elif name in model.model_fields_set or value == field.default:
                lines.append(f"{name} = {_toml(value, folder)}")
            else:  # it follows from other keys, and would stop doing so
                lines.append(f"# {name} = {_toml(value, folder)}")
    return "\n".join(lines) + "\n"


def short_toml(scenario: Scenario, remarks: Mapping[str, str] | None = None) -> str:
    """Format the keys of a scenario that were set, as TOML.

    Parameters
    ----------
    remarks
        A comment to put on the line of a key's value, by dotted key.
    """
    lines = [
        "# A heatshift scenario. Other keys have their defaults, which `heatshift init` lists.",
        f"version = {scenario.version}",
    ]
    for section, model in _sections(scenario):
        heading = ["", f"[{section}]"] * bool(section)
        for name, _ in _values(model):
            if name in model.model_fields_set - {"version"} and getattr(model, name) is not None:
                first, *more = f"{name} = {_toml(getattr(model, name))}".split("\n")
                remark = (remarks or {}).get(f"{section}.{name}".lstrip("."))
                lines += [*heading, f"{first}  # {remark}" if remark else first, *more]
                heading = []
    return "\n".join(lines) + "\n"


def scenario_values(scenario: Scenario) -> dict[str, Any]:
    """Return every value of a scenario by its dotted key, in the order of the file."""
    return {
        f"{section}.{name}".lstrip("."): getattr(model, name)
        for section, model in _sections(scenario)
        for name, _ in _values(model)
    }


def reference_markdown() -> str:
    """Format the tables of all keys for docs/configuration.md."""
    lines = []
    for section, model in _sections(Scenario()):
        lines += [f"### [{section}]" if section else "### Top level", "", _summary(model), ""]
        lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
        for name, field in _values(model):
            value = getattr(model, name)
            default = "unset" if value is None else f"`{' '.join(_toml(value).split())}`"
            lines.append(f"| `{name}` | {default} | {_allowed(field)} | {field.description} |")
        lines.append("")
    return "\n".join(lines)


def _sections(scenario: Scenario) -> Iterator[tuple[str, BaseModel]]:
    yield "", scenario
    parts = ((name, getattr(scenario, name)) for name in scenario.field_names())
    yield from ((name, part) for name, part in parts if isinstance(part, BaseModel))


def _values(model: BaseModel) -> Iterator[tuple[str, FieldInfo]]:
    fields = type(model).model_fields.items()
    return ((name, field) for name, field in fields if not isinstance(field.default, BaseModel))


def _summary(model: BaseModel) -> str:
    return (type(model).__doc__ or "").splitlines()[0]


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def literals(annotation: object) -> tuple[object, ...]:
    """Return the choices of a `Literal` annotation, which may be optional."""
    kinds = get_args(annotation) if type(None) in get_args(annotation) else (annotation,)
    return next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())


def _allowed(field: FieldInfo) -> str:
    if choices := literals(field.annotation):
        return ", ".join(f"`{choice}`" for choice in choices)
    return ", ".join(
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(rule, name)
    )


def _toml(value: Any, folder: Path | None = None) -> str:
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        given = (f"{name} = {_toml(item)}" for name, item in value if item != fields[name].default)
        return "{ " + ", ".join(given) + " }"
    if isinstance(value, tuple):
        if value and isinstance(value[0], BaseModel):
            return "[\n" + "".join(f"    {_toml(item)},\n" for item in value) + "]"
        return "[" + ", ".join(_toml(item, folder) for item in value) + "]"
    if isinstance(value, time) and value.tzinfo:  # which TOML has only as text
        value = value.isoformat()
    if isinstance(value, Path):
        value = _path_text(value.expanduser(), folder)
    if isinstance(value, PandasSnapshot):
        value = value.name
    return str(tomlkit.item(value).as_string())


def _path_text(path: Path, folder: Path | None) -> str:
    unfollowed = path.parent.resolve() / path.name  # a link in the folder counts as lying there
    if folder is not None and unfollowed.is_relative_to(folder.resolve()):
        relative = unfollowed.relative_to(folder.resolve()).as_posix()
        if not relative.startswith("~"):  # which would be read as a home folder
            return relative
    return str(path.resolve())
