"""Every change to the layout of the service's database, in order.

A migration describes data as it was at the time. So it imports nothing of heatshift, and is never
edited once it is released.
"""

from collections.abc import Callable, Mapping
from typing import Any

State = dict[str, Any]
Migration = str | Mapping[str, Callable[[State], State]]
"""An SQL script, or for some rows of the table `memory` the function that converts each."""

_SETPOINT_FIELDS_OF_SCHEMA_2 = (
    "hp_heat_kw heater_kw emitter_kw zone_temp_c tank_temp_c sg_ready hot_water_temp_c "
    "hot_water_start_c max_power_kw curve_offset_k room_influence boiler_released "
    "boiler_for_hot_water boiler_kw battery_min_kw battery_max_kw"
)


def _renamed(state: State | None, **new_names: str) -> State | None:
    return state and {new_names.get(key, key): value for key, value in state.items()}


def _with_version_2(controller: State) -> State:
    """Convert a controller's state from before it had a version."""
    estimate, margin = controller["estimator"], controller["margin"]
    compressor, hot_water = (controller["dispatch"][key] for key in ("commitment", "hot_water"))
    # The errors of emitter and room sensor are new, and start at zero with their prior variances.
    zeros = [0.0] * len(estimate["state"])
    covariance = [[*row, 0.0, 0.0] for row in estimate["covariance"]]
    covariance += [[*zeros, 0.2**2, 0.0], [*zeros, 0.0, 0.5**2]]
    # The integral of the comfort violations was in K·h, and began at 1.3.
    integral_k = 0.25 * max(margin["debt_kh"] - 1.3, 0)
    timers = {key: compressor[key] for key in ("running", "since_h")}
    return {key: value for key, value in controller.items() if key != "dispatch"} | {
        "estimator": estimate | {"state": [*estimate["state"], 0.0, 0.0], "covariance": covariance},
        "margin": {key: margin[key] for key in ("hours", "is_excused")}
        | {"integral_k": integral_k},
        "hot_water": hot_water,
        "tracking": {"cycling": {} if timers["running"] is None else timers},
    }


def _with_slow_gain(estimate: State) -> State:
    """Name the nodes, and turn the heat loss's relative error into the gain that it stood for."""
    state, loss = estimate["state"], len(estimate["state"]) - 4
    factors = [1.0] * len(state)
    factors[loss] = min(estimate["outdoor_temp_c"] - state[3], -1.0)
    return estimate | {
        "nodes": ["tank", "water", "floor", "zone", "wall"][: len(state) - 5],
        "state": [factor * value for factor, value in zip(factors, state, strict=True)],
        "covariance": [
            [factor * other * value for other, value in zip(factors, row, strict=True)]
            for factor, row in zip(factors, estimate["covariance"], strict=True)
        ],
    }


def _controller_to_schema_3(state: State) -> State:
    """Name each key after its attribute. The schema's version replaces the controller's own."""
    controller = dict(state["controller"])
    if controller.pop("version", None) is None:
        controller = _with_version_2(controller)
    controller["backoff"] = _renamed(controller.pop("margin"), is_excused="is_count_paused")
    controller["estimator"] = _with_slow_gain(controller["estimator"])
    controller["sg_ready"] = controller.pop("states")
    controller["hot_water"] = _renamed(controller["hot_water"], since_h="since_disinfection_h")
    if budget := controller.get("budget"):
        spent = zip(_SETPOINT_FIELDS_OF_SCHEMA_2.split(), budget["spent"], strict=False)
        controller["budget"] = budget | {"spent": dict(spent)}
    return state | {"controller": controller}


def _sender_to_schema_3(state: State) -> State:
    """Name each key after its attribute."""
    order = _renamed(
        state["order"],
        made_s="decided_s",
        until_s="hold_until_s",
        outcome="status",
        instance="plant_instance",
    )
    return state | {"order": order}


MIGRATIONS: tuple[Migration, ...] = (
    """
    CREATE TABLE measurements (
        time_s INTEGER NOT NULL, zone_temp_c REAL, tank_temp_c REAL, outdoor_temp_c REAL,
        electricity_meter_kwh REAL, heat_meter_kwh REAL, hot_water_temp_c REAL,
        hot_water_peak_c REAL, hot_water_meter_kwh REAL, pv_meter_kwh REAL,
        household_meter_kwh REAL, compressor_on_s REAL, compressor_off_s REAL);
    CREATE INDEX measurements_by_time ON measurements (time_s);
    CREATE TABLE series (
        name TEXT NOT NULL, time_s INTEGER NOT NULL, value REAL NOT NULL,
        PRIMARY KEY (name, time_s)) WITHOUT ROWID;
    CREATE VIEW prices AS
        SELECT time_s, value AS per_kwh, name = 'all_in_per_kwh' AS is_all_in
        FROM series WHERE name IN ('spot_per_kwh', 'all_in_per_kwh');
    CREATE TABLE plans (time_s INTEGER NOT NULL, cause TEXT NOT NULL, plan TEXT NOT NULL);
    CREATE INDEX plans_by_time ON plans (time_s);
    CREATE TABLE setpoints (
        time_s INTEGER NOT NULL, request_id TEXT, outcome TEXT NOT NULL, hold_s INTEGER,
        setpoint TEXT);
    CREATE TABLE alarms (time_s INTEGER NOT NULL, name TEXT NOT NULL, text TEXT);
    CREATE TABLE overrides (kind TEXT NOT NULL, start_s INTEGER NOT NULL, until_s INTEGER NOT NULL);
    CREATE TABLE memory (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
    "CREATE TABLE models (time_s INTEGER NOT NULL, adopted INTEGER NOT NULL, model TEXT NOT NULL);",
    {"pilot": _controller_to_schema_3, "courier": _sender_to_schema_3},
    "ALTER TABLE overrides ADD value REAL; ALTER TABLE overrides ADD felt_s INTEGER;",
)
"""The migration at index n turns version n into version n + 1."""
