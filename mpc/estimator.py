"""A Kalman filter for the temperatures that no sensor shows, and for what the model gets wrong."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from building import Home, Measurement, Setpoint
from building.heating_curve import thermostat_opening
from building.hydraulics import EmitterLoop
from building.symbolic import Array, Expr
from mpc.state_io import Stateful

SENSOR_NOISE_K = {"zone": 0.06, "tank": 0.3}
PLAUSIBLE_C = (-60.0, 110.0)
RESTART_JUMP_K = {"zone": 1.0, "tank": 15.0}
"""A reading this far from its prediction cannot be reconciled, and the filter starts anew."""
RESTART_GAP_H = 6.0

# Standard deviations of an hour's mean heat flow, as kelvin times the house's heat loss.
_ZONE_NOISE_K = 0.8
_EMITTER_NOISE_K = 2.0
_UNMETERED_NOISE_K = 10.0


@dataclass(frozen=True)
class _Disturbance:
    """A first-order random process: its standard deviation and its time constant."""

    spread: float
    memory_h: float


# Heat into the zone that the model does not know of: passing (in kelvin times the heat loss), in
# proportion to the loss, and in proportion to the sun.
_DISTURBANCES = (_Disturbance(1.0, 3.0), _Disturbance(0.15, 2000.0), _Disturbance(0.2, 2000.0))


class DisturbanceKalmanFilter(Stateful):
    """The state is the network's temperatures and three disturbances of the zone's gains.

    The heat pumped to the floor is not measured. It enters as noise that moves heat between the
    tank and the pipes, so the tank's sensor and the heat meter settle it.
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
        """How far the last reading moved the room's estimate from its prediction."""
        self.restarted = False
        """Whether the last update began anew."""

    @property
    def ready(self) -> bool:
        """False until the room has been measured."""
        return self._last is not None

    @property
    def temps_c(self) -> Array:
        return self._state[: self._size]

    @property
    def zone_temp_c(self) -> float:
        return float(self._state[self._network.index("zone")])

    @property
    def tank_temp_c(self) -> float:
        return float(self._state[self._network.index("tank")])

    def gains_kw(self, lead_h: Array, outdoor_temp_c: Array, ghi_w_m2: Array) -> Array:
        """The zone's gains at later times, corrected by the disturbances."""
        gains_kw: Array = self._home.house.gains_kw(ghi_w_m2)
        for value, kind, effect_kw in zip(
            self._state[self._size :],
            _DISTURBANCES,
            self._effects_kw(outdoor_temp_c, ghi_w_m2),
            strict=True,
        ):
            gains_kw = gains_kw + value * np.exp(-lead_h / kind.memory_h) * effect_kw
        return gains_kw

    def forget(self) -> None:
        self._last = None

    def seconds_since(self, measurement: Measurement) -> float:
        """How much later this is than the last one taken in."""
        return (measurement.time - self._last.time).total_seconds() if self._last else np.inf

    def update(self, measurement: Measurement, applied: Setpoint, ghi_w_m2: float) -> None:
        """Take in a measurement, given the order and the mean irradiance since the last one."""
        readings = {"zone": measurement.zone_temp_c, "tank": measurement.tank_temp_c}
        sensed = {node: c for node, c in readings.items() if c is not None and plausible(c)}
        earlier_outdoor_c = self._outdoor_temp_c
        if measurement.outdoor_temp_c is not None and plausible(measurement.outdoor_temp_c):
            self._outdoor_temp_c = measurement.outdoor_temp_c
        self.restarted = False
        if self._last is not None:
            hours = self.seconds_since(measurement) / 3600
            if 0 < hours <= RESTART_GAP_H:
                outdoor_temp_c = (earlier_outdoor_c + self._outdoor_temp_c) / 2
                heat_kw = _metered_kw(self._last, measurement, hours, self._home.has_hot_water)
                self._predict(hours, heat_kw, applied, outdoor_temp_c, ghi_w_m2)
                predicted_c = self.zone_temp_c
                if self._correct(sensed):
                    self.correction_k = self.zone_temp_c - predicted_c
                    self._last = measurement
                    return
        self._last = None
        if "zone" in sensed:
            self._restart(sensed)
            self._last = measurement

    def _restart(self, sensed: dict[str, float]) -> None:
        zone_c = sensed["zone"]
        settled_c = self._home.settled_temps_c(
            zone_c, sensed.get("tank", zone_c), self._outdoor_temp_c
        )
        temps_c = [settled_c[node] for node in self._network.nodes]
        spreads = [SENSOR_NOISE_K[n] if n in sensed else 1.5 for n in self._network.nodes]
        self._state = np.array(temps_c + [0.0] * len(_DISTURBANCES))
        self._covariance = np.diag(np.square(spreads + [kind.spread for kind in _DISTURBANCES]))
        self.restarted = True

    def _effects_kw(self, outdoor_temp_c: Expr, ghi_w_m2: Expr) -> list[Expr]:
        house, zone_c = self._home.house, self.zone_temp_c
        return [
            house.heat_loss_kw_k,
            house.heat_loss_kw_k * (outdoor_temp_c - zone_c),
            house.solar_gains_kw(ghi_w_m2),
        ]

    def _build_model(self, hours: float) -> tuple[EmitterLoop, Array, Array, Array]:
        """The step, the state's transition and noise, and the noise of unmetered heat."""
        loop = EmitterLoop(self._home, self._network.discretise(hours))
        size, end = self._size, loop.step.end
        decay = np.exp([-hours / kind.memory_h for kind in _DISTURBANCES])
        transition = np.diag(np.concatenate([np.zeros(size), decay]))
        transition[:size, :size] = end.to_temps

        def noise_of(inputs: Array, spread_k: float) -> Array:
            response = np.zeros(len(transition))
            response[:size] = end.to_inputs @ inputs * spread_k * self._home.house.heat_loss_kw_k
            return np.outer(response, response) / hours

        noise = noise_of(self._network.inputs(zone=1.0), _ZONE_NOISE_K)
        noise += noise_of(loop.per_kw, _EMITTER_NOISE_K)
        noise[size:, size:] = np.diag([k.spread**2 for k in _DISTURBANCES] * (1 - decay**2))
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
        inputs = self._network.inputs(
            tank=heat_kw,
            zone=home.house.gains_kw(ghi_w_m2) + effects_kw @ disturbances,
            outdoor=outdoor_temp_c,
            surroundings=home.tank.surroundings_temp_c,
        )
        flow_kw_k = home.emitter.max_flow_kw_k
        if applied.emitter_kw is not None:
            flow_kw_k *= applied.emitter_kw > 0
        elif applied.zone_temp_c is not None and home.has_buffer:
            flow_kw_k *= thermostat_opening(applied.zone_temp_c, temps_c[zone])
        emitter_kw = loop.heat_kw(temps_c, inputs, flow_kw_k)
        if applied.emitter_kw is not None:
            emitter_kw = min(emitter_kw, applied.emitter_kw)

        transition[:size, size:] = np.outer(loop.step.end.to_inputs[:, zone], effects_kw)
        self._state = transition @ self._state
        self._state[:size] = loop.step.end(temps_c, loop.with_heat(inputs, emitter_kw))
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _correct(self, sensed: dict[str, float]) -> bool:
        """Take in the readings one by one. False if one is too far from its prediction."""
        errors_k = {n: c - self._state[self._network.index(n)] for n, c in sensed.items()}
        if any(abs(error_k) > RESTART_JUMP_K[node] for node, error_k in errors_k.items()):
            return False
        for node, temp_c in sensed.items():
            index = self._network.index(node)
            shared = self._covariance[index]
            variance = shared[index] + SENSOR_NOISE_K[node] ** 2
            self._state = self._state + shared * ((temp_c - self._state[index]) / variance)
            self._covariance = self._covariance - np.outer(shared, shared) / variance
        return True


def plausible(temp_c: float) -> bool:
    """False for NaN too."""
    return PLAUSIBLE_C[0] < temp_c < PLAUSIBLE_C[1]


def _metered_kw(
    before: Measurement, after: Measurement, hours: float, has_hot_water: bool
) -> float | None:
    """The heat that went to the house."""
    heat_kwh = 0.0
    for name, sign in [("heat_meter_kwh", 1), *[("hot_water_meter_kwh", -1)] * has_hot_water]:
        first_kwh, last_kwh = getattr(before, name), getattr(after, name)
        if first_kwh is None or last_kwh is None:
            return None
        heat_kwh += sign * (last_kwh - first_kwh)
    # Defrosting takes a little heat back; a meter that falls further has been reset.
    return heat_kwh / hours if -2 < heat_kwh < 5000 * hours else None
