"""A service that was stopped under a release goes on under the current code."""

import json
import math
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from release.harness import (
    leaves,
    memory,
    of_release,
    plant_of,
    printed,
    read_json,
    rows,
    service_on,
)

from building import Measurement

from support import eventually, write_csv

HOMES = [
    *(("c51473c", home) for home in ("whole-home", "sg-ready", "heat-price")),
    ("f451962", "hybrid"),
]
TABLES = ("measurements", "series", "prices", "plans", "setpoints", "alarms", "overrides", "models")
MADE_BY_A_DECISION = (
    "courier.order.",
    "courier.may_be_held",
    "pilot.controller.applied.",
    "pilot.off_k",
    "pilot.plan.",
    "pilot.prices",
    "room_sensor.still_c",  # it follows the reading, unless the sensor counts as stuck
)
MOVED = {
    "controller.dispatch.commitment.": "controller.tracking.cycling.",
    "controller.dispatch.hot_water": "controller.hot_water",
    "controller.hot_water.since_h": "controller.hot_water.since_disinfection_h",
    "controller.margin.": "controller.backoff.",
    "controller.backoff.is_excused": "controller.backoff.is_count_paused",
    "controller.states": "controller.sg_ready",
    "order.made_s": "order.decided_s",
    "order.until_s": "order.hold_until_s",
    "order.outcome": "order.status",
    "order.instance": "order.plant_instance",
}
"""Where the memory now keeps what a release had on the left."""
WRITTEN_FIELDS = ("zone_temp_c", "tank_temp_c", "sg_ready", "hot_water_temp_c", "hot_water_start_c")
"""Whose writes f451962 counted in a list, from its fourth place on."""
OBSOLETE = (
    "pilot.controller.tracking.cycling.metered",
    "pilot.controller.tracking.integral_k",
    *(f"pilot.controller.backoff.{n}" for n in ("variance_k2", "weight_h", "guess", "doubt_k")),
)
"""The working values of methods that the controller no longer has."""
TIMERS = {
    "pilot.controller.tracking.cycling.": "running",
    "pilot.controller.sg_ready.": "state",
}
"""A decision that changes the key on the right also restarts the timers beside it."""


def changes(old, new):
    """The old keys that are lost, or have another value."""
    return {
        key: (value, new.get(key, "lost"))
        for key, value in old.items()
        if new.get(key, "lost") != value
    }


def without(flat, *prefixes):
    return {key: value for key, value in flat.items() if not key.startswith(prefixes)}


def migrated(flat):
    """A released memory, as the service should hold it after its migration.

    A heat loss that is 10 % too high at 15 K of difference becomes a slow gain of −1.5 K.
    """
    flat, part = without(in_todays_names(flat), *OBSOLETE), "pilot.controller.estimator."
    flat = {key: value for key, value in flat.items() if value is not None or key.count(".") != 2}
    state = np.array(flat[part + "state"])
    factors = np.ones(len(state))
    factors[-4] = flat[part + "outdoor_temp_c"] - state[3]
    covariance = np.outer(factors, factors) * flat[part + "covariance"]
    return flat | {
        part + "state": pytest.approx(factors * state),
        part + "covariance": pytest.approx(covariance),
    }


def in_todays_names(flat):
    for before, after in MOVED.items():
        flat = {key.replace(before, after): value for key, value in flat.items()}
    if flat.pop("pilot.controller.version", None):
        spent = zip(WRITTEN_FIELDS, flat.pop("pilot.controller.budget.spent")[3:], strict=False)
        return flat | {f"pilot.controller.budget.spent.{name}": count for name, count in spent}
    debt_kh, estimator = flat.pop("pilot.controller.backoff.debt_kh"), "pilot.controller.estimator."
    covariance = np.pad(flat[estimator + "covariance"], (0, 2))
    covariance[-2, -2], covariance[-1, -1] = 0.2**2, 0.5**2
    return flat | {
        "pilot.controller.backoff.integral_k": pytest.approx(0.25 * max(debt_kh - 1.3, 0)),
        estimator + "state": [*flat[estimator + "state"], 0, 0],
        estimator + "covariance": covariance.tolist(),
    }


def records_in(state, columns):
    return {table: set(rows(state, f"SELECT {names} FROM {table}")) for table, names in columns}


@pytest.mark.parametrize(("release", "home"), HOMES)
def test_a_service_goes_on_with_its_estimate_plan_and_overrides(stored, home):
    """New prices make it plan again at the instant of its stop. That takes in no new measurement,
    so the memory that it writes back must be the stored one, but for what the decision makes."""
    state = stored / "service" / home
    before, shown = memory(state), read_json(state / "status.json")
    query = "SELECT group_concat(name) FROM pragma_table_info('{}')"
    columns = [(table, rows(state, query.format(table))[0][0]) for table in TABLES]
    records = records_in(state, columns)
    # With these two readings, the controller could work out the compressor's timers by itself.
    plant = plant_of(stored, home, compressor_on_s=None, compressor_off_s=None)
    with service_on(stored, home, plant) as service:
        kept = without(leaves(shown), "reason", "forecasts.", "measurement.compressor_")
        # An alarm that was open ends with the restart, and is raised anew.
        assert changes(without(kept, "alarms", "past_alarms"), leaves(service.status)) == {}
        assert [a["name"] for a in service.status["alarms"]] == [a["name"] for a in shown["alarms"]]
        assert plant.applied == [before["courier"]["order"]["setpoint"]]
        assert service.count("plans") == len(records["plans"])
        now = records_in(state, columns)
        assert [table for table in TABLES if not records[table] <= now[table]] == []

        prices = pd.read_csv(path := stored / "service" / "prices.csv", index_col="time")
        write_csv(prices + 0.01, path.with_name("new.csv")).replace(path)
        eventually(lambda: service.count("plans") > len(records["plans"]))
        service.wait_for_a_cycle()

    old, new = migrated(leaves(before)), leaves(memory(state))
    part = "pilot.controller.estimator."
    assert new[part + "nodes"] == ["tank", "water", "floor", "zone", "wall"]
    if len(new[part + "state"]) > len(old[part + "state"].expected):  # it has gained a wall
        assert 0 < new[part + "state"][3] - new[part + "state"].pop(4) < 3
        new[part + "covariance"] = np.delete(
            np.delete(new[part + "covariance"], 4, 0), 4, 1
        ).tolist()
    switched = [part for part, key in TIMERS.items() if old.get(part + key) != new.get(part + key)]
    unused = ["pilot.controller.tracking.cycling."] if home == "sg-ready" else []
    sent = "pilot.controller.budget.sent.tank_temp_c"
    if old.get(sent) != new.get(sent):  # the decision wrote a flow, which is counted
        spent = sent.replace("sent", "spent")
        assert new[spent] == old[spent] + 1
        unused += [sent, spent]
    assert changes(without(old, *MADE_BY_A_DECISION, *switched, *unused), new) == {}
    assert (
        without(old, "courier.order.setpoint.", *unused[: home == "sg-ready"]).keys() - new.keys()
        == set()
    )
    assert new["pilot.prices"] != old["pilot.prices"]


def test_a_whole_home_keeps_its_learnt_model_its_boost_its_holiday_and_its_bill(stored):
    with service_on(stored, "whole-home", plant_of(stored, "whole-home")) as service:
        status, counts = service.status, [service.count(t) for t in ("plans", "models", "alarms")]
    assert status["mode"] == "controlling"
    assert status["model"] == {"heat_loss_w_k": 230.6, "learnt": "2023-02-01T23:00:00Z"}
    assert status["overrides"] == {
        "boost": {"start": "2023-02-05T01:00:00Z", "until": "2023-02-05T06:00:00Z"},
        "holiday": {"start": "2023-02-19T23:00:00Z", "until": "2023-02-25T15:00:00Z"},
    }
    assert (status["setpoint"]["hp_heat_kw"], status["planned_heat_kw"]) == (8.8207, 8.82)
    assert status["costs"]["total"]["cost"] == 70.9672
    assert counts == [245, 1, 2]


@of_release("f451962")
def test_a_hybrid_home_keeps_its_model_its_band_its_trial_and_both_its_tariffs(stored):
    with service_on(stored, "hybrid", plant_of(stored, "hybrid")) as service:
        status = service.status
    assert status["mode"] == "controlling"
    assert status["model"] == {"heat_loss_w_k": 332.4, "learnt": "2023-02-01T23:00:00Z"}
    assert status["comfort"] == {"min_temp_c": 20.5, "max_temp_c": 22}
    assert [status["trial"][side]["days"] for side in ("heatshift", "unit")] == [1, 5]
    assert status["costs"]["total"]["cost"] == 135.8111  # two days of it at a lower fee


@of_release("f451962")
def test_an_override_leaves_the_layout_to_a_released_service_that_may_still_run(stored):
    before = memory(state := stored / "service" / "hybrid")
    printed("override", "boost", "--state", state, cwd=stored)
    assert (rows(state, "PRAGMA user_version"), memory(state)) == ([(2,)], before)
    assert rows(state, "SELECT kind FROM overrides") == [("holiday",), ("boost",)]


def test_a_pause_releases_the_stored_hold_even_without_readings(stored):
    before = leaves(memory(state := stored / "service" / "whole-home"))
    pause = printed("override", "pause", "--until=2023-02-05T04:00", "--state", state, cwd=stored)
    assert (pause["start"], pause["until"]) == ("2023-02-05T01:00:00Z", "2023-02-05T03:00:00Z")
    plant = plant_of(stored, "whole-home")
    plant.measurement = Measurement(time=plant.measurement.time)
    with service_on(stored, "whole-home", plant) as service:
        assert (service.status["mode"], plant.releases) == ("paused", 1)
    # With no reading, only the stored times and counts of sensors and meters can be written back.
    assert changes(without(before, "courier.", "pilot."), leaves(memory(state))) == {}


def test_stored_prices_stay_all_in_when_their_file_is_gone(stored):
    (stored / "service" / "prices.csv").unlink()
    with service_on(stored, "heat-price", plant_of(stored, "heat-price")) as service:
        assert service.status["costs"]["total"]["cost"] == 2.3173
    assert memory(service.state)["prices_are_all_in"] is True


def test_the_stored_offset_of_the_room_sensor_does_not_count_as_straying(stored):
    pilot = memory(stored / "service" / "sg-ready")["pilot"]
    plan, off_k, stray_k = pilot["plan"], pilot["off_k"], 0.5
    planned_c = np.interp(plan["times_s"][0] + 600, plan["times_s"], plan["zone_temp_c"])
    room_c = float(planned_c + math.copysign(stray_k, off_k) + off_k / 2)
    plant = plant_of(stored, "sg-ready", later_s=600, zone_temp_c=room_c)
    with service_on(stored, "sg-ready", plant) as service:
        assert (service.status["mode"], service.count("plans")) == ("controlling", 37)


def test_the_estimate_of_another_house_is_not_taken_up(stored):
    plant, edit = plant_of(stored, "sg-ready", "an_hour_later"), "--set=house.capacity_kwh_k=9"
    with service_on(stored, "sg-ready", plant, edit) as service:
        controller = memory(service.state)["pilot"]["controller"]
    assert controller["estimator"]["state"][-4:] == [0, 0, 0, 0]  # the disturbances
    assert controller["backoff"]["hours"] >= 36


def test_the_stored_setpoint_stands_in_for_a_heat_meter_that_has_failed(stored):
    true_c = plant_of(stored, "sg-ready", "an_hour_later").measurement.tank_temp_c
    plant = plant_of(stored, "sg-ready", "an_hour_later", heat_meter_kwh=None, tank_temp_c=None)
    with service_on(stored, "sg-ready", plant) as service:
        tank_c = memory(service.state)["pilot"]["controller"]["estimator"]["state"][0]
    assert tank_c == pytest.approx(true_c, abs=2)  # the setpoint's 5.9 kWh are worth about 5 K


def test_a_begun_disinfection_and_a_begun_run_are_taken_up(stored):
    """A decision would make both anew, so the memory is edited to a case in which it cannot."""
    pilot = memory(state := stored / "service" / "whole-home")["pilot"]
    dispatch = pilot["controller"]["dispatch"]
    dispatch["hot_water"]["since_h"] = 60.0
    dispatch["commitment"] |= {"running": True, "since_h": 0.25}
    with closing(sqlite3.connect(state / "heatshift.db")) as database, database:
        database.execute("UPDATE memory SET value = ? WHERE name = 'pilot'", [json.dumps(pilot)])
    readings = {"compressor_on_s": None, "hot_water_temp_c": 50.0, "hot_water_peak_c": 50.0}
    plant = plant_of(stored, "whole-home", "an_hour_later", **readings)
    with service_on(stored, "whole-home", plant, "--set=heat_pump.min_run_minutes=120"):
        controller = memory(state)["pilot"]["controller"]
    assert controller["hot_water"]["disinfecting"] is True
    cycling = controller["tracking"]["cycling"]
    assert (cycling["running"], cycling["since_h"]) == (True, 0.25)
