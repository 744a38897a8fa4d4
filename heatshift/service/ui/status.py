"""The service's state after a cycle, as one JSON object from which every display reads."""

import math
from typing import Any

import numpy as np

from building import Measurement
from building.signals import SENSORS
from building.time_windows import DAY_S
from heatshift.control.billing import QUARTER_S
from heatshift.io.timestamps import iso_text
from heatshift.scenario.notices import scenario_warnings
from heatshift.service.loop.cycle import Cycle
from heatshift.service.owner.overrides import Override
from heatshift.service.owner.settings import EDGES
from heatshift.service.ui.explanation import Activity, PlanExplanation
from heatshift.service.ui.load_forecast import load_forecast
from heatshift.service.wording import setpoint_text, time_text
from plant_link.protocol import setpoint_to_json

FORMAT_VERSION = 1
MODES = ("controlling", "observing", "paused", "handed_over")
NEED_CONTROL = ("boost", "hot_water", "power_limit")
"""The overrides that do nothing while the service observes or is paused."""
_PAST_S = 2 * DAY_S

Status = dict[str, Any]


def build_status(cycle: Cycle) -> Status:
    """The content of status.json. It shares nothing that the cycle changes later."""
    now_s, pending = int(cycle.clock.now_s()), cycle.sender.pending
    controller = cycle.decisions.controller
    scenario = cycle.decisions.horizon_data.scenario(now_s)
    record = controller.plan_record if controller else None
    home = controller.scenario.home if controller else None
    measurement, costs = cycle.measurement, cycle.costs.costs(now_s)
    oldest_s = now_s - 60 * scenario.service.max_reading_age_minutes
    if measurement and measurement.time.timestamp() < oldest_s:
        measurement = Measurement(time=measurement.time)
    in_contact = cycle.is_connected and not any(n in cycle.alarms for n in ("unreachable", "stuck"))
    (mode, control), model = _mode_and_control(cycle, now_s), cycle.identification
    plan = record if in_contact and mode in ("controlling", "observing") else None
    step, readings = plan.step_at(now_s) if plan else None, in_contact and cycle.metering.present
    activity = Activity.between(*readings, model.scenario.home) if readings else None
    doing, next_heating = [activity.sentence] if activity else [], None
    if mode == "controlling" and plan and pending and step is not None:
        explanation = PlanExplanation(scenario, plan, step, now_s)
        doing += [explanation.reason(pending.setpoint, cycle.overrides.in_force(now_s), activity)]
        next_heating = explanation.next_heating if setpoint_text(pending.setpoint) else None
    return {
        "version": FORMAT_VERSION,
        "name": scenario.name,
        "time": iso_text(now_s),
        "timezone": scenario.site.timezone,
        "currency": scenario.tariff.currency,
        "mode": mode,
        "in_contact": in_contact,
        "observes": cycle.settings.observes,
        "knows_house": model.knows_house,
        "plans_hot_water": bool(
            home and home.has_hot_water and "hot_water_temp_c" in home.unit.taken_fields
        ),
        "reason": " ".join(doing if next_heating else [*doing, control]),
        "texts": {"control": control, "doing": " ".join(doing), "next": next_heating},
        "activity": activity and vars(activity),
        "alarms": [
            {"name": a.name, "text": a.text, "since": iso_text(a.since_s), "critical": a.critical}
            for a in cycle.alarms.active
        ],
        "past_alarms": [
            {"name": a.name, "text": a.text, "since": iso_text(a.since_s)}
            | {"until": iso_text(a.until_s or now_s)}
            for a in cycle.alarms.past
        ],
        "notices": [*scenario_warnings(scenario), *cycle.feeds.notices, *cycle.diagnosis.notices],
        "overrides": {
            kind: _override(override)
            for kind, override in cycle.overrides.current(now_s).items()
            if kind not in NEED_CONTROL or mode not in ("paused", "observing")
        },
        "comfort": {edge: getattr(scenario.comfort, edge) for edge in EDGES},
        "schedule": cycle.settings.band.values["schedule"],
        "band_now": dict(zip(EDGES, cycle.decisions.horizon_data.band_c(now_s), strict=True)),
        "measurement": _readings(measurement),
        "last_readings": _readings(cycle.last_readings),
        "setpoint": setpoint_to_json(pending.setpoint)
        if pending and mode == "controlling"
        else None,
        "price_per_kwh": record.price_per_kwh[at]
        if record and (at := record.step_at(now_s)) is not None
        else None,
        "planned_heat_kw": plan.heat_kw[step] if plan and step is not None else None,
        "plan": plan
        and {"times": list(map(iso_text, plan.times_s))}
        | {key: values for key, values in plan.to_json().items() if key != "times_s"},
        "load": load_forecast(record, now_s, is_followed=bool(next_heating)),
        "forecasts": dict(
            zip(("price", "temperature", "sun"), cycle.forecasts.sources, strict=False)
        ),
        "model": {
            "heat_loss_w_k": round(1000 * model.scenario.house.heat_loss_kw_k, 1),
            "learnt": (model.adopted or {}).get("time"),
        },
        "prediction": cycle.statistics.prediction if mode == "observing" else None,
        "past": _past(cycle, now_s),
        "costs": costs
        and {"since": iso_text(costs.since_s)}
        | {period: totals.to_json() for period, totals in costs.by_period.items()},
        **cycle.statistics(scenario, costs, now_s),
    }


def _mode_and_control(cycle: Cycle, now_s: int) -> tuple[str, str]:
    """The mode, and a sentence on who controls the unit."""
    if not cycle.is_connected or "stuck" in cycle.alarms:
        return "handed_over", "heatshift cannot reach the heat pump."
    if cause := cycle.suspension(now_s):
        return "paused", f"The heat pump runs by its own settings, because {cause}."
    if cycle.failsafe.holds("held"):
        return "handed_over", "Another heatshift controls the heat pump."
    if cycle.failsafe.reason:
        return "handed_over", "The heat pump runs by its own settings until the fault is over."
    if not cycle.identification.knows_house:
        text, ready_s = cycle.identification.progress(cycle.history, now_s)
        if ready_s:
            text += (
                f" It expects to be ready by {time_text(ready_s, now_s, cycle.scenario.site.zone)}."
            )
        return "observing", f"Only observing, since heatshift does not know this house yet. {text}"
    if cycle.is_observing:
        return "observing", "Only observing. The heat pump runs by its own settings."
    words = cycle.sender.pending and setpoint_text(cycle.sender.pending.setpoint)
    return "controlling", f"heatshift has set {words or 'nothing for now'}."


def _override(override: Override) -> dict[str, Any]:
    value = {"target_c" if override.kind == "boost" else "kw": override.value}
    felt = {"felt": override.felt_s and iso_text(override.felt_s)}
    times = {"start": iso_text(override.start_s), "until": iso_text(override.until_s)}
    return times | {key: given for key, given in (value | felt).items() if given is not None}


def _readings(measurement: Measurement | None) -> dict[str, Any] | None:
    if measurement is None:
        return None
    time = {"time": iso_text(int(measurement.time.timestamp()))}
    return time | {name: getattr(measurement, name) for name in SENSORS}


def _past(cycle: Cycle, now_s: int) -> dict[str, list[Any]]:
    """The measured zone temperature, and its one-step-ahead prediction."""
    last_s = now_s // QUARTER_S * QUARTER_S
    times_s = np.arange(last_s - _PAST_S, last_s + 1, QUARTER_S)
    past: dict[str, list[Any]] = {"times": list(map(iso_text, times_s.tolist()))}
    for name in ("zone_temp_c", "predicted_zone_temp_c"):
        values = cycle.history.get(name, times_s).round(2).tolist()
        past[name] = [None if math.isnan(value) else value for value in values]
    return past
