"""The service's state as one JSON object, from which the page, metrics and Home Assistant read."""

import math
from typing import Any

import numpy as np

from building import Measurement
from building.signals import SENSORS
from building.time_windows import DAY_S
from heatshift.control.billing import QUARTER_S
from heatshift.io.timestamps import iso_text
from heatshift.scenario.notices import scenario_warnings
from heatshift.service.alarms import as_sentence
from heatshift.service.diagnosis.failsafe import ON_TRIAL, PAUSED, UNKNOWN_HOUSE
from heatshift.service.loop.cycle import Cycle
from heatshift.service.loop.identification import LEARNING_NOTICE
from heatshift.service.ui.explanation import PlanExplanation
from plant_link.protocol import setpoint_to_json

FORMAT_VERSION = 1
MODES = ("controlling", "observing", "paused", "handed_over")
_PAST_S = 2 * DAY_S

Status = dict[str, Any]


def build_status(cycle: Cycle) -> Status:
    """The content of status.json. Any thread may call it."""
    context, pending, plan = cycle.context, cycle.sender.pending, cycle.plan_record
    scenario, now_s, measurement = context.scenario, int(context.clock.now_s()), cycle.measurement
    oldest_s = now_s - 60 * scenario.service.max_reading_age_minutes
    if measurement and measurement.time.timestamp() < oldest_s:
        measurement = Measurement(time=measurement.time)
    step, overrides = plan.step_at(now_s) if plan else None, context.overrides.current(now_s)
    (mode, reason), costs = _mode_and_reason(cycle, now_s), context.cost_tracker.costs(now_s)
    return {
        "version": FORMAT_VERSION,
        "name": scenario.name,
        "time": iso_text(now_s),
        "timezone": scenario.site.timezone,
        "currency": scenario.tariff.currency,
        "mode": mode,
        "reason": reason,
        "alarms": [
            {"name": a.name, "text": a.text, "since": iso_text(a.since_s), "critical": a.critical}
            for a in context.alarms.active
        ],
        "past_alarms": [
            {
                "name": a.name,
                "text": a.text,
                "since": iso_text(a.since_s),
                "until": iso_text(a.until_s or now_s),
            }
            for a in context.alarms.past
        ],
        "notices": [
            *scenario_warnings(cycle.horizon_data.scenario(now_s)),
            *cycle.background.notices,
            *cycle.monitoring.notices,
        ],
        "overrides": {
            kind: {"start": iso_text(override.start_s), "until": iso_text(override.until_s)}
            for kind, override in overrides.items()
        },
        "comfort": context.band.edges_c,
        "measurement": measurement
        and {"time": iso_text(int(measurement.time.timestamp()))}
        | {name: getattr(measurement, name) for name in SENSORS},
        "setpoint": setpoint_to_json(pending.setpoint)
        if pending and mode == "controlling"
        else None,
        "price_per_kwh": plan.price_per_kwh[step] if plan and step is not None else None,
        "planned_heat_kw": plan.heat_kw[step] if plan and step is not None else None,
        "plan": plan
        and {"times": list(map(iso_text, plan.times_s))}
        | {key: values for key, values in plan.to_json().items() if key != "times_s"},
        "forecasts": dict(
            zip(("price", "temperature", "sun"), context.forecasts.sources, strict=False)
        ),
        "model": {
            "heat_loss_w_k": round(1000 * context.learner.scenario.house.heat_loss_kw_k, 1),
            "learnt": (context.learner.adopted or {}).get("time"),
        },
        "past": _past(cycle, now_s),
        "costs": costs
        and {"since": iso_text(costs.since_s)}
        | {period: totals.to_json() for period, totals in costs.by_period.items()},
        **context.review(cycle.horizon_data.scenario(now_s), costs, now_s),
    }


def _mode_and_reason(cycle: Cycle, now_s: int) -> tuple[str, str]:
    context, pending, plan = cycle.context, cycle.sender.pending, cycle.plan_record
    overrides = context.overrides.in_force(now_s)
    if not cycle.is_connected:
        return "handed_over", (
            "There is no contact with the plant. Unless its bridge has failed too, the unit is "
            "under its own control once the last setpoint's hold has ended."
        )
    if cycle.is_stuck:
        return "handed_over", "The unit should be under its own control, but cannot be reached."
    if (cause := cycle.failsafe.reason) == UNKNOWN_HOUSE:
        return "observing", f"Only observing. {LEARNING_NOTICE}"
    if cycle.failsafe.holds("held"):
        return "handed_over", "Another heatshift controls the unit."
    if cause:
        mode = "paused" if cause in (PAUSED, ON_TRIAL) else "handed_over"
        return mode, as_sentence(f"The unit is under its own control, because {cause}")
    if pending and plan and (step := plan.step_at(now_s)) is not None:
        explanation = PlanExplanation(context.scenario, plan, step)
        reason = explanation.sentence(pending.setpoint, overrides)
    else:
        reason = "Following a heating curve until there is a plan."
    if cycle.observe:
        return "observing", f"Only observing. heatshift would be {reason[0].lower()}{reason[1:]}"
    return "controlling", reason


def _past(cycle: Cycle, now_s: int) -> dict[str, list[Any]]:
    """The measured zone temperature, and its one-step-ahead prediction."""
    last_s = now_s // QUARTER_S * QUARTER_S
    times_s = np.arange(last_s - _PAST_S, last_s + 1, QUARTER_S)
    past: dict[str, list[Any]] = {"times": list(map(iso_text, times_s.tolist()))}
    for name in ("zone_temp_c", "predicted_zone_temp_c"):
        values = cycle.context.history.get(name, times_s).round(2).tolist()
        past[name] = [None if math.isnan(value) else value for value in values]
    return past
