"""State estimation: a Kalman filter with a disturbance model, for offset-free MPC.

`mpc.strategies.receding_horizon` updates the filter at each step. Its temperatures and corrected
gains then go to `mpc.ocp.planner`, as the initial state and the disturbance forecast.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from building import Home, Measurement, Setpoint
from building.heating_curve import thermostat_opening
from building.hydraulics import EmitterLoop
from building.symbolic import Array, Expr
from mpc.interface import plausible_reading
from mpc.state_io import Stateful

SENSOR_NOISE_K = {"zone": 0.06, "tank": 0.3}
"""Standard deviation of each sensor's noise [K]."""
RESTART_JUMP_K = {"zone": 1.0, "tank": 15.0}
"""An innovation above this [K] cannot be reconciled with the model, and restarts the filter."""
RESTART_GAP_H = 6.0
"""A longer time between measurements [h] restarts the filter."""

# Standard deviations of an hour's mean heat flow, as kelvin times the house's heat loss.
_ZONE_NOISE_K = 0.8
_EMITTER_NOISE_K = 2.0
_UNMETERED_NOISE_K = 10.0
_POWER_LAW_ITERATIONS = 5
"""Of the fixed point between a radiator's output and its mean temperature over a step."""


@dataclass(frozen=True)
class _Disturbance:
    """A first-order Gauss-Markov process."""

    std: float
    time_constant_h: float


# d₁ (transient), d₂ (error of the heat loss) and d₃ (error of the solar gains).
_DISTURBANCES = (_Disturbance(1.0, 3.0), _Disturbance(0.15, 2000.0), _Disturbance(0.2, 2000.0))


class DisturbanceKalmanFilter(Stateful):
    """Estimates the temperatures of the RC network and three disturbances of the zone's gains.

    The state is augmented with d₁, d₂ and d₃, which add this heat to the zone [kW]::

        Q_d = H d₁ + H (T_amb − T_z) d₂ + Q_sol d₃

    H is the heat-loss coefficient [kW/K]. Each d is a first-order Gauss-Markov process. d₁ decays
    within hours. d₂ and d₃ are nearly integrators, so a lasting error in the heat loss or the solar
    gains leaves next to no offset.

    The heat pumped to the emitter is not measured. Its error enters as process noise that moves
    heat between the tank and the pipes, so the tank's sensor and the heat meter determine it.
    The hot-water tank is not part of the state.

    Attributes
    ----------
    correction_k : float
        How far the last update moved the zone's estimate from its prediction [K].
    restarted : bool
        Whether the last update initialised the filter anew.
    """

    stored_attributes: ClassVar = {
        "state": "_state",
        "covariance": "_covariance",
        "last": "_last",
        "outdoor_temp_c": "_outdoor_temp_c",
    }

    def __init__(self, home: Home):
        self._home, self._network = home, home.network(with_hot_water=False)
        self._size = len(self._network.nodes)
        self._model = lru_cache(maxsize=8)(self._build_model)
        self._state = np.zeros(self._size + len(_DISTURBANCES))
        self._covariance = np.zeros((len(self._state),) * 2)
        self._last: Measurement | None = None
        self._outdoor_temp_c = 0.0
        self.correction_k = 0.0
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
        for value, kind, effect_kw in zip(
            self._state[self._size :],
            _DISTURBANCES,
            self._effects_kw(outdoor_temp_c, ghi_w_m2),
            strict=True,
        ):
            gains_kw = gains_kw + value * np.exp(-lead_h / kind.time_constant_h) * effect_kw
        return gains_kw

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
            The setpoint since the last update. Its heat stands in for a missing heat meter.
        ghi_w_m2
            Mean irradiance since the last update [W/m²].
        """
        sensors = {"zone": measurement.zone_temp_c, "tank": measurement.tank_temp_c}
        readings = {n: c for n, raw in sensors.items() if (c := plausible_reading(raw)) is not None}
        earlier_outdoor_c = self._outdoor_temp_c
        if (outdoor_c := plausible_reading(measurement.outdoor_temp_c)) is not None:
            self._outdoor_temp_c = outdoor_c
        self.restarted = False
        if self._last is not None:
            hours = self.seconds_since(measurement) / 3600
            if 0 < hours <= RESTART_GAP_H:
                outdoor_temp_c = (earlier_outdoor_c + self._outdoor_temp_c) / 2
                heat_kw = _metered_kw(self._last, measurement, hours, self._home.has_hot_water)
                self._predict(hours, heat_kw, applied, outdoor_temp_c, ghi_w_m2)
                predicted_c = self.zone_temp_c
                if self._correct(readings):
                    self.correction_k = self.zone_temp_c - predicted_c
                    self._last = measurement
                    return
        self._last = None
        if "zone" in readings:
            self._restart(readings)
            self._last = measurement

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
        stds = [SENSOR_NOISE_K[n] if n in readings else 1.5 for n in self._network.nodes]
        self._state = np.array(temps_c + [0.0] * len(_DISTURBANCES))
        self._covariance = np.diag(np.square(stds + [kind.std for kind in _DISTURBANCES]))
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
        decay = np.exp([-hours / kind.time_constant_h for kind in _DISTURBANCES])
        transition = np.diag(np.concatenate([np.zeros(size), decay]))
        transition[:size, :size] = end.to_temps

        def noise_of(inputs: Array, std_k: float) -> Array:
            response = np.zeros(len(transition))
            response[:size] = end.to_inputs @ inputs * std_k * self._home.house.heat_loss_kw_k
            return np.outer(response, response) / hours

        noise = noise_of(self._network.inputs(zone=1.0), _ZONE_NOISE_K)
        noise += noise_of(loop.per_kw, _EMITTER_NOISE_K)
        noise[size:, size:] = np.diag([k.std**2 for k in _DISTURBANCES] * (1 - decay**2))
        return loop, transition, noise, noise_of(self._network.inputs(tank=1.0), _UNMETERED_NOISE_K)

    def _predict(
        self,
        hours: float,
        heat_kw: float | None,
        applied: Setpoint,
        outdoor_temp_c: float,
        ghi_w_m2: float,
    ) -> None:
        loop, transition, noise, unmetered_noise = self._model(hours)
        home, size, zone = self._home, self._size, self._network.index("zone")
        if heat_kw is None:
            heat_kw = (applied.hp_heat_kw or 0) + home.heater.efficiency * (applied.heater_kw or 0)
            noise = noise + unmetered_noise
        effects_kw = np.array(self._effects_kw(outdoor_temp_c, ghi_w_m2))
        temps_c, disturbances = self._state[:size], self._state[size:]
        removed_kw = home.house.shading_and_airing_kw(
            temps_c[zone], outdoor_temp_c, home.house.solar_gains_kw(ghi_w_m2), hours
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
        elif applied.zone_temp_c is not None and home.has_buffer:
            flow_kw_k *= thermostat_opening(applied.zone_temp_c, temps_c[zone])
        max_kw = np.inf if applied.emitter_kw is None else applied.emitter_kw

        def circulated(inputs: Array) -> Array:
            emitter_kw = min(loop.heat_kw(temps_c, inputs, flow_kw_k), max_kw)
            return np.asarray(loop.with_heat(inputs, emitter_kw))

        total = circulated(inputs)
        for _ in range(_POWER_LAW_ITERATIONS if home.emitter.exponent != 1 else 0):
            total = circulated(inputs + loop.power_law_inputs(loop.step.mean(temps_c, total)))

        transition[:size, size:] = np.outer(loop.step.end.to_inputs[:, zone], effects_kw)
        self._state = transition @ self._state
        self._state[:size] = loop.step.end(temps_c, total)
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _correct(self, readings: dict[str, float]) -> bool:
        """Apply the readings one by one. Return False if an innovation is too large."""
        innovations_k = {n: c - self._state[self._network.index(n)] for n, c in readings.items()}
        if any(
            abs(innovation_k) > RESTART_JUMP_K[node] for node, innovation_k in innovations_k.items()
        ):
            return False
        for node, temp_c in readings.items():
            index = self._network.index(node)
            cross_covariance = self._covariance[index]
            variance = cross_covariance[index] + SENSOR_NOISE_K[node] ** 2
            self._state = self._state + cross_covariance * (
                (temp_c - self._state[index]) / variance
            )
            self._covariance = (
                self._covariance - np.outer(cross_covariance, cross_covariance) / variance
            )
        return True


def _metered_kw(
    before: Measurement, after: Measurement, hours: float, has_hot_water: bool
) -> float | None:
    """Return the mean heat for space heating [kW], or None if the meters do not give it."""
    heat_kwh = 0.0
    for name, sign in [("heat_meter_kwh", 1), *[("hot_water_meter_kwh", -1)] * has_hot_water]:
        first_kwh, last_kwh = getattr(before, name), getattr(after, name)
        if first_kwh is None or last_kwh is None:
            return None
        heat_kwh += sign * (last_kwh - first_kwh)
    # Defrosting takes a little heat back; a meter that falls further has been reset.
    return heat_kwh / hours if -2 < heat_kwh < 5000 * hours else None
