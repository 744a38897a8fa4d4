"""State estimation: a Kalman filter with a disturbance model, for offset-free MPC.

`mpc.strategies.receding_horizon` updates the filter at each measurement. Its temperatures and
corrected gains go to `mpc.ocp.planner`, as the initial state and the disturbance forecast.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.linalg import matrix_power
from scipy.linalg import block_diag

from building import Home, Measurement, Setpoint
from building.heating_curve import room_control
from building.hot_water import MIN_CHARGE_K
from building.hydraulics import EmitterLoop
from building.noise import GAINS_LAGS_H
from building.signals import change_of
from building.symbolic import Array
from mpc import constants
from mpc.interface import plausible_reading
from mpc.state_io import Stateful

RESTART_JUMP_K = 4.0
"""A zone reading this far from its prediction [K] restarts the filter."""
RESTART_GAP_H = 6.0
"""A longer time between measurements [h] restarts the filter."""
_MAX_KW = 5000.0
"""A meter that counts faster has been replaced [kW]."""
_GAINS, _SUN, _EMITTER, _SENSOR = slice(-5, -3), -3, -2, -1
"""Where d₁ and d₂, d₃, d₄ and d₅ are in the state."""
_INITIAL_STD_K = 1.5
_POWER_LAW_PASSES_PER_H = 5
"""Of the fixed point between a radiator's output and its mean temperature over a step."""


class DisturbanceKalmanFilter(Stateful):
    """Estimates the temperatures of the RC network, and five disturbances.

    Three of them add this heat to the house [kW]::

        Q_d = H (d₁ + d₂) + Q_sol d₃

    H is the heat-loss coefficient [kW/K], and d₁ and d₂ are the quick and the slow gain of
    `building.noise`. With those two it is the filter that identification fits, and it runs on the
    noise in `home.noise`. d₃ is the relative error of the irradiance, which is a forecast. d₄ is
    the relative error of the emitter's resistance R, so the tank's sensor reads
    T_tes + d₄ R Q_floor. d₅ is the sun on the room's sensor, which reads T_z + d₅ GHI / (1 kW/m²).

    The heat pumped to the emitter is not measured. Its error enters as process noise that moves
    heat between the tank and the pipes, so the tank's sensor and the heat meter determine it.
    Without a heat meter, that sensor corrects the heat that the electricity meter implies. The hot-
    water tank is not part of the state. `heat_kw` and `emitter_kw` are the mean heat into the tank
    and out of it between the last two updates. `unexplained` is what the room's readings have added
    to the state since it was last set to zero, so the state less that is the model's own. While
    it `is_cooling`, electricity takes heat away.
    """

    stored_attributes = (
        "_state",
        "_covariance",
        "_last",
        "_outdoor_temp_c",
        "_error_k",
        "_variance_k2",
        "_counted_h",
    )

    def __init__(self, home: Home):
        self._home, self._network = home, home.network(with_hot_water=False)
        self._size, roles = len(self._network.nodes), self._network.roles
        self._zone, self._sink = map(self._network.index, (roles.zone, roles.sink))
        self._model = lru_cache(maxsize=16)(self._build_model)
        self._outlook = cache(self._build_outlook)
        self._gains_at = lru_cache(maxsize=1)(self._expected_gains_kw)
        others = constants.CLOUDS, constants.EMITTER_ERROR, constants.SENSOR_SUN_K
        self._stds, self._time_constants_h = np.hstack(
            [[home.noise.gains_k, GAINS_LAGS_H], np.transpose(others)]
        )
        self._state = np.zeros(self._size + len(self._stds))
        self._covariance = np.zeros((len(self._state),) * 2)
        self.unexplained = np.zeros(len(self._state))
        self._last: Measurement | None = None
        self._outdoor_temp_c = 0.0
        self.emitter_kw = self.heat_kw = self._sun = self._solar_kw = 0.0
        # Until it has been seen, the error is taken for that of a lived-in house.
        self._error_k, self._variance_k2, self._counted_h = 0.0, 0.12**2, 2 * constants.ERROR_H
        self.restarted = self.is_cooling = False

    @property
    def ready(self) -> bool:
        """Whether there is an estimate, which takes one reading of the zone temperature."""
        return self._last is not None

    @property
    def temps_c(self) -> dict[str, float]:
        """Estimated temperature of each node, by its name [°C]."""
        return dict(zip(self._network.nodes, self._state.tolist(), strict=False))

    @property
    def zone_temp_c(self) -> float:
        """Estimated zone temperature [°C]."""
        return float(self._state[self._zone])

    @property
    def tank_temp_c(self) -> float:
        """Estimated buffer tank temperature [°C]."""
        return float(self._state[self._sink])

    @property
    def sensor_error_k(self) -> float:
        """How much the sun now adds to the room sensor's reading [K]."""
        return float(self._state[_SENSOR]) * self._sun

    @property
    def unexplained_k(self) -> float:
        """The zone's part of `unexplained` [K]."""
        return float(self.unexplained[self._zone])

    @property
    def rmse_k(self) -> float:
        """The root mean square of the zone's prediction error over about three hours [K]."""
        return math.sqrt(self._variance_k2)

    def state_dict(self) -> dict[str, Any]:
        """Return the state, with the names of its nodes."""
        return super().state_dict() | {"nodes": list(self._network.nodes)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a state by its nodes' names. A node that it lacks starts as after a restart."""
        if state.get("nodes", self._network.nodes) == [*self._network.nodes] or not state:
            return super().load_state_dict(state)
        temps_c, count = dict(zip(state["nodes"], state["state"], strict=False)), len(self._stds)
        zone_c, tank_c = (temps_c[self._network.nodes[n]] for n in (self._zone, self._sink))
        settled_c = self._home.settled_temps_c(zone_c, tank_c, state["outdoor_temp_c"])
        taken = np.eye(len(self._state), len(state["state"]), len(temps_c) - self._size)
        taken[: self._size, : len(temps_c)] = np.equal.outer(self._network.nodes, [*temps_c])
        covariance = taken @ state["covariance"] @ taken.T
        covariance += np.diag(_INITIAL_STD_K**2 * ~taken.any(axis=1))
        whole = [*self._network.state(settled_c | temps_c), *state["state"][-count:]]
        return super().load_state_dict(state | {"state": whole, "covariance": covariance})

    def gains_kw(self, start_s: float, step_h: float, ghi_w_m2: Array) -> Array:
        """Predict the gains that reach the zone in each step, with the disturbances [kW]."""
        house, lead_h = self._home.house, step_h * np.arange(len(ghi_w_m2))
        times_s = start_s + 3600 * lead_h
        internal_kw, solar_kw = house.gains_kw(self._home.site, times_s, ghi_w_m2)
        ahead = self._state[self._size :] * np.exp(-lead_h[:, None] / self._time_constants_h)
        internal_kw += house.heat_loss_kw_k * ahead[:, _GAINS].sum(axis=1)
        solar_kw = solar_kw + ahead[:, _SUN] * np.minimum(solar_kw, self._solar_kw)
        return internal_kw + house.felt_solar_kw(solar_kw.clip(0), step_h)

    def disturbance_kw(self, now_s: float, ghi_w_m2: float) -> float:
        """Return Q_d for the time from now on [kW]."""
        solar_kw = min(self._gains_at(int(now_s / 3600), ghi_w_m2)[1], self._solar_kw)
        gains_kw = self._home.house.heat_loss_kw_k * self._state[_GAINS].sum()
        return float(gains_kw + self._state[_SUN] * solar_kw)

    def room_outlook(self, step_h: float, steps: int) -> tuple[Array, Array]:
        """Return how the zone answers a gain, and how well it is known, at the end of each step.

        The first is its rise after 1 kW in the first step [K/kW]. The second is the prediction's
        standard deviation, by the estimate's covariance and the fitted noise [K].
        """
        rows, response_k_kw, noise_k2 = self._outlook(step_h, steps)
        return response_k_kw, np.sqrt(((rows @ self._covariance) * rows).sum(axis=1) + noise_k2)

    def _build_outlook(self, step_h: float, steps: int) -> tuple[Array, Array, Array]:
        _, transition, noise, _ = self._model(step_h, True, True)
        rows = np.array([matrix_power(transition, n)[self._zone] for n in range(steps + 1)])
        by_gain = transition[: self._size, _GAINS.start] / self._home.house.heat_loss_kw_k
        noise_k2 = ((rows @ noise) * rows).sum(axis=1)[:-1].cumsum()
        return rows[1:], rows[:-1, : self._size] @ by_gain, noise_k2

    def reset(self) -> None:
        """Discard the estimate, so that the next update initialises the filter."""
        self._last = None

    def seconds_since(self, measurement: Measurement) -> float:
        """Return the time from the last update to a measurement [s]; infinite if there was none."""
        return (measurement.time - self._last.time).total_seconds() if self._last else np.inf

    def update(self, measurement: Measurement, applied: Setpoint, ghi_w_m2: float) -> None:
        """Predict up to the measurement's time, and correct with its plausible readings.

        `applied` and `ghi_w_m2` are for the time since the last update. The ordered heat stands in
        where no meter tells it.
        """
        sensors = {self._zone: measurement.zone_temp_c}
        sensors.setdefault(self._sink, measurement.tank_temp_c)
        readings = {n: c for n, raw in sensors.items() if (c := plausible_reading(raw)) is not None}
        earlier_outdoor_c = self._outdoor_temp_c
        if (outdoor_c := plausible_reading(measurement.outdoor_temp_c)) is not None:
            self._outdoor_temp_c = outdoor_c
        self.restarted, self._sun = False, ghi_w_m2 / 1000
        if self._last is not None:
            hours = self.seconds_since(measurement) / 3600
            if 0 < hours <= RESTART_GAP_H:
                outdoor_temp_c = (earlier_outdoor_c + self._outdoor_temp_c) / 2
                heat_kw = _metered_kw(self._last, measurement, hours, self._home)
                is_metered = heat_kw is not None
                if heat_kw is None:
                    heat_kw = self._unmetered_kw(self._last, measurement, hours, applied)
                hour = int(measurement.time.timestamp() / 3600 - hours / 2)
                gains_kw = self._gains_at(hour, ghi_w_m2)
                self._predict(hours, heat_kw, is_metered, applied, outdoor_temp_c, *gains_kw)
                predicted, zone_c = self._state, self.zone_temp_c
                read_c = zone_c + self.sensor_error_k
                if abs(readings.get(self._zone, read_c) - read_c) <= RESTART_JUMP_K:
                    self._correct(readings, is_metered)
                    self._count_error(self.zone_temp_c - zone_c, hours)
                    if not (is_metered or self._home.heats_air):
                        corrections_k = (self._state - predicted)[: self._size]
                        self.heat_kw += self._network.stored_kwh(corrections_k) / hours
                    self._last = measurement
                    return
        self._last = None
        if self._zone in readings:
            self._restart(readings)
            self._last = measurement

    def _unmetered_kw(
        self, before: Measurement, after: Measurement, hours: float, applied: Setpoint
    ) -> float:
        """Return the heat that the electricity meter implies, or else the one that was ordered.

        That meter says nothing while hot water is made, or where fuel is burnt too.
        """
        home, kwh = self._home, change_of("electricity_meter_kwh", before, after)
        is_telling = kwh is not None and 0 <= kwh < _MAX_KW * hours and not home.burns_fuel
        if home.has_hot_water:
            rise_k = change_of("hot_water_temp_c", before, after)
            is_telling &= rise_k is not None and rise_k < MIN_CHARGE_K
        if kwh is None or not is_telling:
            return (applied.hp_heat_kw or 0) + home.heater.efficiency * (applied.heater_kw or 0)
        pump = home.heat_pump
        source_c = pump.source_temp_c(self._outdoor_temp_c, after.time.timestamp())
        power_kw = max(kwh / hours - pump.part_load_values.standby_kw, 0.0)
        if self.is_cooling:
            per_kw = home.cooling.electricity_per_kw(pump, source_c, self.tank_temp_c)
            return float(-power_kw / per_kw)
        return float(home.heat_of_electricity_kw(source_c, self.tank_temp_c, power_kw))

    def _count_error(self, correction_k: float, hours: float) -> None:
        """Add a correction to the leaky sum that stands for the error of a prediction."""
        self._error_k = self._error_k * math.exp(-hours / constants.ERROR_H) + correction_k
        self._error_k = min(max(self._error_k, -constants.MAX_RMSE_K), constants.MAX_RMSE_K)
        self._counted_h = min(self._counted_h + hours, constants.RMSE_H)
        self._variance_k2 += (self._error_k**2 - self._variance_k2) * hours / self._counted_h

    def _restart(self, readings: dict[int, float]) -> None:
        zone_c, home = readings[self._zone], self._home
        tank_c = readings.get(self._sink, zone_c)
        temps_c = self._network.state(home.settled_temps_c(zone_c, tank_c, self._outdoor_temp_c))
        stds = np.append(np.full(self._size, _INITIAL_STD_K), self._stds)
        stds[[*readings]] = constants.TANK_SENSOR_K
        stds[self._zone] = home.noise.room_sensor_k
        self._state = np.append(temps_c, np.zeros(len(self._stds)))
        self._covariance, self.restarted = np.diag(stds**2), True
        self.unexplained[:] = 0

    def _expected_gains_kw(self, hour: int, ghi_w_m2: float) -> tuple[float, float]:
        internal_kw, solar_kw = self._home.house.gains_kw(self._home.site, 3600 * hour, ghi_w_m2)
        return float(internal_kw), float(solar_kw)

    def _build_model(
        self, hours: float, is_open: bool, is_metered: bool
    ) -> tuple[EmitterLoop, Array, Array, Array]:
        """Return the loop, the transition matrix, the process noise, and the sun's effect."""
        home, network, size = self._home, self._network, self._size
        loop, loss_kw_k = EmitterLoop(home, network.discretise(hours)), home.house.heat_loss_kw_k
        end = loop.pumped(is_open * home.emitter.max_flow_kw_k)
        decay = np.exp(-hours / self._time_constants_h[_SUN:])
        transition, noise = home.noise.augmented(loop.step, end, loss_kw_k)
        transition = block_diag(transition, np.diag(decay))
        noise = block_diag(noise, np.diag(self._stds[_SUN:] ** 2 * (1 - decay**2)))
        unknown_kw = (not is_metered) * home.heat_pump.rated_kw / (20 if home.heats_air else 3)
        for inputs in (
            loop.per_kw * constants.THROTTLE_NOISE_K * loss_kw_k * home.has_buffer,
            network.inputs(**{network.roles.sink: unknown_kw}),
        ):
            noise[:size, :size] += np.outer(*[end.to_inputs @ inputs] * 2) / hours
        by_sun = end.to_inputs @ network.inputs(**home.house.by_node_kw(0.0, 1.0))
        return loop, transition, noise, by_sun

    def _predict(
        self,
        hours: float,
        heat_kw: float,
        is_metered: bool,
        applied: Setpoint,
        outdoor_temp_c: float,
        internal_kw: float,
        solar_kw: float,
    ) -> None:
        home, house, size, zone_c = self._home, self._home.house, self._size, self.zone_temp_c
        if applied.emitter_kw is not None:
            opening, max_kw = float(applied.emitter_kw > 0), applied.emitter_kw
        else:
            set_c, max_kw = applied.zone_temp_c or math.inf, math.inf
            opening = room_control(home, 0, set_c, zone_c, self.sensor_error_k)[1]
            # Without a buffer, heat that is made shows that water flows, whatever the valves.
            opening = max(opening, min(heat_kw / home.heat_pump.rated_kw, not home.has_buffer))
        if solar_kw > self._solar_kw:  # the error of a weak sun says little of a stronger one
            kept = self._solar_kw / solar_kw
            self._state[_SUN] *= kept
            self._covariance[_SUN] *= kept
            self._covariance[:, _SUN] *= kept
            self._covariance[_SUN, _SUN] += (1 - kept**2) * self._stds[_SUN] ** 2
        self._solar_kw = solar_kw
        is_open = opening > 0.5 and applied.emitter_kw is None
        loop, transition, noise, by_sun = self._model(hours, is_open, is_metered)
        shaded_kw, aired_kw = house.shading_and_airing_kw(zone_c, outdoor_temp_c, solar_kw, hours)
        internal_kw += house.heat_loss_kw_k * self._state[_GAINS].sum() - aired_kw
        inputs = self._network.inputs(
            **house.by_node_kw(internal_kw, solar_kw * (1 + self._state[_SUN]) - shaded_kw),
            outdoor=outdoor_temp_c,
            surroundings=home.tank.surroundings_temp_c,
        )
        inputs[self._sink] += heat_kw
        temps_c, flow_kw_k = self._state[:size], opening * home.emitter.max_flow_kw_k

        def circulated(inputs: Array) -> Array:
            self.emitter_kw = min(loop.heat_kw(temps_c, inputs, flow_kw_k), max_kw)
            return np.asarray(loop.with_heat(inputs, self.emitter_kw))

        total, self.heat_kw = circulated(inputs), heat_kw
        for _ in range(math.ceil(_POWER_LAW_PASSES_PER_H * hours) * (home.emitter.exponent != 1)):
            total = circulated(inputs + loop.power_law_inputs(loop.step.mean(temps_c, total)))

        transition = transition.copy()
        transition[:size, _SUN] = by_sun * solar_kw
        self._state, self.unexplained = transition @ self._state, transition @ self.unexplained
        self._state[:size] = loop.step.end(temps_c, total)
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _correct(self, readings: dict[int, float], is_metered: bool) -> None:
        """Apply the readings one by one."""
        home = self._home
        for node, temp_c in readings.items():
            output = np.zeros(len(self._state))
            output[node] = 1
            if node != self._zone:
                # Without a meter, a weak emitter cannot be told from a weak heat pump.
                emitter_kw = is_metered * max(self.emitter_kw, 0)
                output[_EMITTER] = home.emitter.resistance_k_kw * emitter_kw
                is_flow = is_metered and not home.has_buffer
                noise_k = home.noise.flow_sensor_k if is_flow else constants.TANK_SENSOR_K
                added_k = -float(output @ self.unexplained)
            else:
                added_k = jump_k = temp_c - self.zone_temp_c - self.sensor_error_k
                if abs(jump_k) > constants.JUMP_K:
                    self._covariance = self._covariance + np.outer(output, output) * jump_k**2
                output[_SENSOR] = self._sun
                sun_k = constants.SUN_ERROR * self.sensor_error_k
                noise_k = math.hypot(home.noise.room_sensor_k, sun_k)
            cross_covariance = self._covariance @ output
            gain = cross_covariance / (output @ cross_covariance + noise_k**2)
            self.unexplained += gain * added_k
            self._state = self._state + gain * (temp_c - output @ self._state)
            self._covariance = self._covariance - gain[:, None] * cross_covariance
        self._state[_SENSOR] = max(self._state[_SENSOR], 0.0)


def _metered_kw(before: Measurement, after: Measurement, hours: float, home: Home) -> float | None:
    """Return the house's mean heat less its cooling [kW], or None if no meter gives it."""
    heat_kwh = 0.0
    for name, sign in [("heat_meter_kwh", 1), *[("hot_water_meter_kwh", -1)] * home.has_hot_water]:
        if (kwh := change_of(name, before, after)) is None:
            return None
        heat_kwh += sign * kwh
    cooling_kwh = change_of("cooling_meter_kwh", before, after) if home.heat_pump.cools else 0.0
    # Defrosting takes a little heat back; a meter that falls further has been reset.
    if cooling_kwh is None or not all(-2 < k < _MAX_KW * hours for k in (heat_kwh, cooling_kwh)):
        return None
    return (heat_kwh - cooling_kwh) / hours
