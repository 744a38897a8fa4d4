"""When the service plans or corrects, and with which controller."""

import json
import math
from dataclasses import replace

from building import Measurement
from heatshift.control.negotiation import Offer
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from heatshift.service.feeds.forecasts import CachedForecaster
from heatshift.service.loop.controller import LiveController
from heatshift.service.loop.delivery import PendingSetpoint
from heatshift.service.loop.horizon_data import OverriddenHorizonData
from heatshift.service.owner.overrides import Overrides
from heatshift.service.owner.settings import OwnerSettings
from heatshift.service.store.database import StateKey, Store
from heatshift.service.store.history import History
from mpc.interface import Decision
from plant_link.protocol import Message

MIN_REVISION_S = 120
"""With less than this left of a step, a revision waits for the next step."""
_LIMIT_CHANGE = 0.1
"""A limit on power that moves by less than this share needs only a correction."""


class Decisions:
    """Plans at each step and after each change, and corrects the setpoint in between."""

    def __init__(
        self,
        store: Store,
        history: History,
        forecasts: CachedForecaster,
        overrides: Overrides,
        settings: OwnerSettings,
    ):
        self._store, self._history, self._forecasts = store, history, forecasts
        self._overrides, self._settings = overrides, settings
        self.horizon_data = OverriddenHorizonData(history, overrides, settings)
        self.controller: LiveController | None = None
        self._built_for: tuple[Offer, Scenario] | None = None
        self._stored = store.stored(StateKey.CONTROLLER)
        self._planned_for: str = store.stored(StateKey.PLANNED_OVERRIDES, "{}")
        self._planned_kw = self._kept_kw = self.correction_s = math.inf
        self._hot_water_peak_c = 0.0
        self._planned_mode: float | None = None

    def reset(self) -> None:
        """Start anew, with nothing that the controller had learnt."""
        self.controller, self._stored = None, {}

    def controller_for(self, description: Message, learnt: Scenario) -> LiveController:
        """The controller, rebuilt when what the plant takes or the identified model changes."""
        offer, controller = Offer.of(description), self.controller
        if "zone_temp_c" in (offer.listed or ()) and "room" not in offer.interfaces:
            # A bridge does not name this one beside a finer interface.
            offer = replace(offer, interfaces=(*offer.interfaces, "room"))
        if controller and self._built_for == (offer, learnt):
            return controller
        home, self._built_for = self._settings.scenario.home, (offer, learnt)
        shared = offer.unit_settings(home.unit, home.offered_orders) if offer.interfaces else {}
        if description.get("model") == "matched":  # only the plant can say that it is ideal
            shared["plant.model"] = "matched"
        self.controller = LiveController(
            load_scenario(learnt, shared),
            self._history,
            self._forecasts,
            self.horizon_data,
            controller.state_dict() if controller else self._stored,
            offer.limits,
        )
        return self.controller

    def note_hot_water(self, measurement: Measurement) -> None:
        """Keep the tank's highest reading since the last step, which may end a disinfection."""
        hot_c = measurement.hot_water_peak_c or measurement.hot_water_temp_c or 0.0
        self._hot_water_peak_c = max(self._hot_water_peak_c, hot_c)

    def plan_if_due(
        self, measurement: Measurement, last: PendingSetpoint | None, may_send: bool
    ) -> Decision | None:
        """Return a new plan's decision, if there is a reason for one."""
        controller = self.controller
        assert controller
        step_s, now_s = controller.scenario.step_s, int(measurement.time.timestamp())
        start_s, limit_kw = now_s // step_s * step_s, _limit_kw(measurement)
        is_in_effect = last is not None and last.is_in_effect(now_s)
        is_revision = last is not None and last.step_start_s == start_s
        is_asked = self._requests(now_s) != self._planned_for
        mode = vars(measurement)["cooling_mode"]
        if not is_revision:
            cause: str | None = "a new step"
        elif may_send and not is_in_effect:
            cause = "back in control"
        elif not math.isclose(limit_kw, self._planned_kw, rel_tol=_LIMIT_CHANGE):
            cause = "a limit on power"
        elif mode != self._planned_mode:
            cause = "a change of mode"
        elif start_s + step_s - now_s < MIN_REVISION_S:
            cause = None
        else:
            cause = "an override" if is_asked else controller.replanning_cause(measurement)
        if cause is None:
            return None
        if not is_in_effect:
            missed = max((start_s - last.step_start_s) // step_s - 1, 0) if last else 0
            controller.mpc.release_control(missed)
        controller.mpc.count_writes(may_send)
        if is_asked or limit_kw < 0.9 * self._planned_kw:
            controller.mpc.comfort_band_changed()
        if not is_revision:
            measurement = replace(measurement, hot_water_peak_c=self._hot_water_peak_c or None)
            self._hot_water_peak_c = 0.0
        previous = controller.plan_record
        decision = controller.decide(measurement, is_revision)
        if (record := controller.plan_record) and record is not previous:
            text = json.dumps(record.to_json(), separators=(",", ":"))
            self._store.add("plans", (now_s, cause, text))
        self._planned_for, self._planned_kw = self._requests(now_s), limit_kw
        self._planned_mode = mode
        self._store.save_state(StateKey.PLANNED_OVERRIDES, self._planned_for)
        return self._made(decision, measurement)

    def correct_if_due(
        self, measurement: Measurement, last: PendingSetpoint, has_run_out: bool
    ) -> Decision | None:
        """Return a corrected decision if it differs, or if the last one's hold `has_run_out`."""
        assert self.controller
        is_due = measurement.time.timestamp() >= self.correction_s
        is_due |= _limit_kw(measurement) != self._kept_kw
        if not (has_run_out or (is_due and last.status == "applied")):
            return None
        decision = self.controller.correct(measurement) or Decision(last.setpoint)
        self._made(decision, measurement)
        return decision if has_run_out or decision.setpoint != last.setpoint else None

    def _made(self, decision: Decision, measurement: Measurement) -> Decision:
        assert self.controller
        self.correction_s = measurement.time.timestamp() + (decision.hold_s or math.inf)
        self._kept_kw = _limit_kw(measurement)
        self._store.save_state(StateKey.CONTROLLER, self.controller.state_dict())
        return decision

    def _requests(self, now_s: int) -> str:
        """All that the owner has asked of the plan, as a text to compare."""
        band, current = self._settings.band, self._overrides.current(now_s)
        asked = {
            kind: {"kind": kind, "start_s": override.start_s, "until_s": override.until_s}
            for kind, override in sorted(current.items())
            if kind != "pause"
        }
        if band.values != band.given:
            asked["band"] = {key: value for key, value in band.values.items() if value}
        return json.dumps(asked)


def _limit_kw(measurement: Measurement) -> float:
    return math.inf if measurement.power_limit_kw is None else measurement.power_limit_kw
