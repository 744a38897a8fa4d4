"""State estimation: a Kalman filter with a disturbance model, for offset-free MPC.

`mpc.strategies.receding_horizon` updates the filter at each measurement. Its temperatures and
corrected gains go to `mpc.ocp.planner`, as the initial state and the disturbance forecast.
"""

import math
from functools import lru_cache

import numpy as np

from building import Home, Measurement, Setpoint
from building.heating_curve import room_control
from building.hot_water import MIN_CHARGE_K
from building.hydraulics import EmitterLoop
from building.signals import change_of
from building.symbolic import Array, Expr
from mpc import constants
from mpc.interface import plausible_reading
from mpc.state_io import Stateful

RESTART_JUMP_K = 4.0
"""A zone reading this far from its prediction [K] restarts the filter."""
RESTART_GAP_H = 6.0
"""A longer time between measurements [h] restarts the filter."""
_MAX_KW = 5000.0
"""A meter that counts faster has been replaced [kW]."""
_EMITTER, _SENSOR = -2, -1
"""Where d₄ and d₅ are in the state."""
_POWER_LAW_PASSES_PER_H = 5
"""Of the fixed point between a radiator's output and its mean temperature over a step."""


class DisturbanceKalmanFilter(Stateful):
    """Estimates the temperatures of the RC network, and five disturbances.

    Three of them add this heat to the zone [kW]::

        Q_d = H d₁ + H (T_amb − T_z) d₂ + Q_sol d₃

    H is the heat-loss coefficient [kW/K]. The fourth is the relative error of the emitter's
    resistance R, so the tank's sensor reads T_tes + d₄ R Q_floor. The fifth is the sun on the
    room's sensor, which reads T_z + d₅ GHI / (1 kW/m²): it acts at once, where a gain takes hours.
    Each d is a first-order Gauss-Markov process. d₁ decays within hours. The others are nearly
    integrators, so a lasting error leaves next to no offset.

    The heat pumped to the emitter is not measured. Its error enters as process noise that moves
    heat between the tank and the pipes, so the tank's sensor and the heat meter determine it.
    Without a heat meter, that sensor corrects the heat that the electricity meter implies. The
    hot-water tank is not part of the state.

    Attributes
    ----------
    heat_kw, emitter_kw : float
        The mean heat into the tank and out of it, between the last two updates [kW].
    restarted : bool
        Whether the last update initialised the filter anew.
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
        self._size = len(self._network.nodes)
        self._model = lru_cache(maxsize=8)(self._build_model)
        disturbances = [constants.TRANSIENT, *[constants.MODEL_ERROR] * 3]
        disturbances.append((constants.SENSOR_SUN_K, constants.MODEL_ERROR[1]))
        self._stds, self._time_constants_h = np.array(disturbances).T
        self._state = np.zeros(self._size + len(self._stds))
        self._covariance = np.zeros((len(self._state),) * 2)
        self._last: Measurement | None = None
        self._outdoor_temp_c = 0.0
        self.emitter_kw = self.heat_kw = self._sun = 0.0
        # The first errors are those of the initial state, so they are diluted.
        self._error_k, self._variance_k2, self._counted_h = 0.0, 0.0, 4 * constants.ERROR_H
        self.restarted = False

    @property
    def ready(self) -> bool:
        """Whether there is an estimate, which takes one reading of the zone temperature."""
        return self._last is not None

    @property
    def temps_c(self) -> Array:
        """Estimated temperature of each node, in the network's order [°C]."""
        return self._state[: self._size]

    @property
    def zone_temp_c(self) -> float:
        """Estimated zone temperature [°C]."""
        return float(self._state[self._network.index("zone")])

    @property
    def tank_temp_c(self) -> float:
        """Estimated buffer tank temperature [°C]."""
        return float(self._state[self._network.index("tank")])

    @property
    def emitter_temp_c(self) -> float:
        """Estimated temperature of the screed or the radiators [°C]."""
        return float(self._state[self._network.index("floor")])

    @property
    def sensor_error_k(self) -> float:
        """How much the sun now adds to the room sensor's reading [K]."""
        return float(self._state[_SENSOR]) * self._sun

    @property
    def doubt_k(self) -> float:
        """The root mean square of the zone's prediction error over about three hours [K]."""
        return math.sqrt(self._variance_k2)

    def trust(self, tolerance: float = 1.0) -> float:
        """Return the model's weight, which falls from 1 to 0 as `doubt_k` / `tolerance` rises."""
        low_k, high_k = constants.DOUBT_K
        return min(max((high_k - self.doubt_k / tolerance) / (high_k - low_k), 0.0), 1.0)

    def gains_kw(self, lead_h: Array, outdoor_temp_c: Array, ghi_w_m2: Array) -> Array:
        """Predict the zone's internal and solar gains, corrected by the disturbances [kW].

        Parameters
        ----------
        lead_h
            Time from now [h], over which the disturbances decay.
        outdoor_temp_c, ghi_w_m2
            Forecast temperature [°C] and irradiance [W/m²] at those times.
        """
        gains_kw: Array = self._home.house.gains_kw(ghi_w_m2)
        for value, time_constant_h, effect_kw in zip(
            self._state[self._size : _EMITTER].tolist(),
            self._time_constants_h.tolist(),
            self._effects_kw(outdoor_temp_c, ghi_w_m2),
            strict=False,
        ):
            gains_kw = gains_kw + value * np.exp(-lead_h / time_constant_h) * effect_kw
        return gains_kw

    def extra_flow_k(self, emitter_kw: Expr) -> Expr:
        """Return how much warmer than the model's the real flow must be for a heat [K]."""
        return float(self._state[_EMITTER]) * self._home.emitter.resistance_k_kw * emitter_kw

    def reset(self) -> None:
        """Discard the estimate, so that the next update initialises the filter."""
        self._last = None

    def seconds_since(self, measurement: Measurement) -> float:
        """Return the time from the last update to a measurement [s]; infinite if there was none."""
        return (measurement.time - self._last.time).total_seconds() if self._last else np.inf

    def update(self, measurement: Measurement, applied: Setpoint, ghi_w_m2: float) -> None:
        """Predict up to the measurement's time, and correct with its plausible readings.

        Parameters
        ----------
        measurement
            The new readings and meter counts.
        applied
            The setpoint since the last update. Its heat stands in where no meter tells it.
        ghi_w_m2
            Mean irradiance since the last update [W/m²].
        """
        sensors = {"zone": measurement.zone_temp_c, "tank": measurement.tank_temp_c}
        readings = {n: c for n, raw in sensors.items() if (c := plausible_reading(raw)) is not None}
        earlier_outdoor_c = self._outdoor_temp_c
        if (outdoor_c := plausible_reading(measurement.outdoor_temp_c)) is not None:
            self._outdoor_temp_c = outdoor_c
        self.restarted, self._sun = False, ghi_w_m2 / 1000
        if self._last is not None:
            hours = self.seconds_since(measurement) / 3600
            if 0 < hours <= RESTART_GAP_H:
                outdoor_temp_c = (earlier_outdoor_c + self._outdoor_temp_c) / 2
                heat_kw = _metered_kw(self._last, measurement, hours, self._home.has_hot_water)
                is_metered = heat_kw is not None
                if heat_kw is None:
                    heat_kw = self._unmetered_kw(self._last, measurement, hours, applied)
                self._predict(hours, heat_kw, is_metered, applied, outdoor_temp_c, ghi_w_m2)
                predicted_c, zone_c = self.temps_c, self.zone_temp_c
                read_c = zone_c + self.sensor_error_k
                if abs(readings.get("zone", read_c) - read_c) <= RESTART_JUMP_K:
                    self._correct(readings, is_metered)
                    self._count_error(self.zone_temp_c - zone_c, hours)
                    if not is_metered:
                        self.heat_kw += self._network.stored_kwh(self.temps_c - predicted_c) / hours
                    self._last = measurement
                    return
        self._last = None
        if "zone" in readings:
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
        return float(home.heat_of_electricity_kw(source_c, self.tank_temp_c, power_kw))

    def _count_error(self, correction_k: float, hours: float) -> None:
        """Add a correction to the leaky sum that stands for the error of a prediction."""
        self._error_k = self._error_k * math.exp(-hours / constants.ERROR_H) + correction_k
        self._error_k = min(max(self._error_k, -constants.MAX_DOUBT_K), constants.MAX_DOUBT_K)
        self._counted_h = min(self._counted_h + hours, constants.DOUBT_H)
        self._variance_k2 += (self._error_k**2 - self._variance_k2) * hours / self._counted_h

    def _restart(self, readings: dict[str, float]) -> None:
        zone_c = readings["zone"]
        settled_c = self._home.settled_temps_c(
            zone_c, readings.get("tank", zone_c), self._outdoor_temp_c
        )
        if missing := [node for node in self._network.nodes if node not in settled_c]:
            raise ValueError(
                f"the node {missing[0]!r} has no initial temperature; "
                "add one to Home.settled_temps_c"
            )
        temps_c = [settled_c[node] for node in self._network.nodes]
        stds = [constants.SENSOR_NOISE_K[n] if n in readings else 1.5 for n in self._network.nodes]
        self._state = np.array(temps_c + [0.0] * len(self._stds))
        self._covariance = np.diag(np.square([*stds, *self._stds]))
        self.restarted = True

    def _effects_kw(self, outdoor_temp_c: Expr, ghi_w_m2: Expr) -> list[Expr]:
        house, zone_c = self._home.house, self.zone_temp_c
        return [
            house.heat_loss_kw_k,
            house.heat_loss_kw_k * (outdoor_temp_c - zone_c),
            house.solar_gains_kw(ghi_w_m2),
        ]

    def _build_model(self, hours: float) -> tuple[EmitterLoop, Array, Array, Array]:
        """Return the emitter loop, transition matrix, process noise and unmetered heat's noise."""
        loop = EmitterLoop(self._home, self._network.discretise(hours))
        size, end = self._size, loop.step.end
        decay = np.exp(-hours / self._time_constants_h)
        transition = np.diag(np.concatenate([np.zeros(size), decay]))
        transition[:size, :size] = end.to_temps

        def noise_of(inputs: Array, std_k: float) -> Array:
            response = np.zeros(len(transition))
            response[:size] = end.to_inputs @ inputs * std_k * self._home.house.heat_loss_kw_k
            return np.outer(response, response) / hours

        noise = noise_of(self._network.inputs(zone=1.0), constants.ZONE_NOISE_K)
        noise += noise_of(loop.per_kw, constants.EMITTER_NOISE_K * self._home.has_buffer)
        noise[size:, size:] = np.diag(self._stds**2 * (1 - decay**2))
        unknown_k = self._home.heat_pump.rated_kw / 3 / self._home.house.heat_loss_kw_k
        return loop, transition, noise, noise_of(self._network.inputs(tank=1.0), unknown_k)

    def _predict(
        self,
        hours: float,
        heat_kw: float,
        is_metered: bool,
        applied: Setpoint,
        outdoor_temp_c: float,
        ghi_w_m2: float,
    ) -> None:
        loop, transition, noise, unmetered_noise = self._model(hours)
        home, size, zone = self._home, self._size, self._network.index("zone")
        if not is_metered:
            noise = noise + unmetered_noise
        self.heat_kw = heat_kw
        effects_kw = np.array(self._effects_kw(outdoor_temp_c, ghi_w_m2))
        temps_c, disturbances = self._state[:size], self._state[size:_EMITTER]
        zone_c = self.zone_temp_c
        removed_kw = home.house.shading_and_airing_kw(
            zone_c, outdoor_temp_c, home.house.solar_gains_kw(ghi_w_m2), hours
        )
        inputs = self._network.inputs(
            tank=heat_kw,
            zone=home.house.gains_kw(ghi_w_m2) + effects_kw @ disturbances - sum(removed_kw),
            outdoor=outdoor_temp_c,
            surroundings=home.tank.surroundings_temp_c,
        )
        flow_kw_k = home.emitter.max_flow_kw_k
        if applied.emitter_kw is not None:
            flow_kw_k *= applied.emitter_kw > 0
        else:
            set_c = applied.zone_temp_c or math.inf
            flow_kw_k *= room_control(home, 0, set_c, zone_c, self.sensor_error_k)[1]
        max_kw = np.inf if applied.emitter_kw is None else applied.emitter_kw

        def circulated(inputs: Array) -> Array:
            self.emitter_kw = min(loop.heat_kw(temps_c, inputs, flow_kw_k), max_kw)
            return np.asarray(loop.with_heat(inputs, self.emitter_kw))

        total = circulated(inputs)
        for _ in range(math.ceil(_POWER_LAW_PASSES_PER_H * hours) * (home.emitter.exponent != 1)):
            total = circulated(inputs + loop.power_law_inputs(loop.step.mean(temps_c, total)))

        transition[:size, size:_EMITTER] = loop.step.end.to_inputs[:, zone, None] * effects_kw
        self._state = transition @ self._state
        self._state[:size] = loop.step.end(temps_c, total)
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _correct(self, readings: dict[str, float], is_metered: bool) -> None:
        """Apply the readings one by one."""
        home = self._home
        for node, temp_c in readings.items():
            output, noise_k = np.zeros(len(self._state)), constants.SENSOR_NOISE_K[node]
            output[self._network.index(node)] = 1
            if node == "tank":
                # Without a meter, a weak emitter cannot be told from a weak heat pump.
                output[_EMITTER] = (
                    is_metered * home.emitter.resistance_k_kw * max(self.emitter_kw, 0)
                )
                if is_metered and not home.has_buffer:
                    noise_k = constants.FLOW_NOISE_K
            else:
                if (
                    abs(jump_k := temp_c - self.zone_temp_c - self.sensor_error_k)
                    > constants.JUMP_K
                ):
                    self._covariance = self._covariance + np.outer(output, output) * jump_k**2
                output[_SENSOR] = self._sun
                noise_k = math.hypot(noise_k, constants.SUN_ERROR * self.sensor_error_k)
            cross_covariance = self._covariance @ output
            variance = output @ cross_covariance + noise_k**2
            self._state = self._state + cross_covariance * (
                (temp_c - output @ self._state) / variance
            )
            explained = cross_covariance[:, None] * cross_covariance / variance
            self._covariance = self._covariance - explained
        self._state[_SENSOR] = max(self._state[_SENSOR], 0.0)


def _metered_kw(
    before: Measurement, after: Measurement, hours: float, has_hot_water: bool
) -> float | None:
    """Return the mean heat for space heating [kW], or None if the meters do not give it."""
    heat_kwh = 0.0
    for name, sign in [("heat_meter_kwh", 1), *[("hot_water_meter_kwh", -1)] * has_hot_water]:
        if (kwh := change_of(name, before, after)) is None:
            return None
        heat_kwh += sign * kwh
    # Defrosting takes a little heat back; a meter that falls further has been reset.
    return heat_kwh / hours if -2 < heat_kwh < _MAX_KW * hours else None
