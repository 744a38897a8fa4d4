"""The controller's Kalman filter over a dataset, for many sets of parameters at once.

The state x holds the temperatures of `Home.network`, and the two random gains of `building.noise`::

    x_(k+1) = F x_k + d_k + w_k,   w_k ~ N(0, W)

d_k is the effect of the measured heat and weather. The room's and the flow's sensor each read one
node, with noise. Their innovations e and the variances S give the likelihood. A missing reading is
skipped. Where an input is missing, W is so large that the filter starts afresh.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from building.home import Home
from building.hydraulics import EmitterLoop
from building.identification.dataset import Dataset
from building.identification.parameters import Values, home_of, irradiance_w_m2
from building.noise import Noise
from building.symbolic import Array, lagged
from building.time_windows import Flags

LEADS_H = (1, 6, 24)
"""The lead times at which a model is scored [h]."""
ROOM, FLOW = 0, 1
_INITIAL_STD_K = 3.0
_MISSING_INPUT = Noise(quick_gains_k=0, slow_gains_k=0, zone_heat_k=30, emitter_heat_k=30)
_CAUSAL = {"feedback": 0.0, "balance_error": 0.0}
"""A prediction takes the heat as it was measured, and infers no gains from it."""
_RUNNING_SHARE = 0.1
"""Below this share of the mean heat the pump may be off, and the flow's sensor in still water."""
_OPEN_H, _OPEN_QUANTILE = 3, 0.7


class FilterResult(NamedTuple):
    """The filter's outputs, indexed by row, then by sensor, and then by set of parameters.

    Attributes
    ----------
    errors_k, variances_k2
        The innovations, and their variances. They are 0 and 1 where there is no reading.
    states
        The first set's filtered state in each row.
    """

    errors_k: Array
    variances_k2: Array
    states: Array


class _System(NamedTuple):
    transition: Array
    noise: Array
    missing_noise: Array
    forcing: Array
    readings_c: Array
    sensor_k2: Array
    initial: Array
    """The initial covariance, with the initial state as a further column."""


class KalmanFilter:
    """Filters one dataset.

    Parameters
    ----------
    dataset
        The measurements.
    home
        It gives all that is not fitted, such as the tank and the site.

    Attributes
    ----------
    is_throttled : bool
        Whether the emitter's flow is unknown. Its heat then comes from the tank's balance, and
        the flow's temperature counts only in the hours in which most heat passes for it.
    is_scored : numpy.ndarray
        By row and sensor, whether there is a reading and all inputs since the last one are known.
    input_missing : numpy.ndarray
        The steps that nothing is predicted across.
    """

    def __init__(self, dataset: Dataset, home: Home):
        self.dataset, self._home, count = dataset, home, len(dataset)
        ghi_w_m2 = irradiance_w_m2(dataset, home)
        self.input_missing = np.isnan(dataset.outdoor_temp_c + dataset.heat_kw + ghi_w_m2)
        if dataset.disturbed is not None:
            self.input_missing |= dataset.disturbed > 0
        self._outdoor_c, self._heat_kw = map(_filled, (dataset.outdoor_temp_c, dataset.heat_kw))
        self._irradiances_kw_m2 = home.site.irradiances_w_m2(dataset.times_s, _filled(ghi_w_m2))
        self._irradiances_kw_m2 /= 1000
        self._harmonics = home.site.harmonics(dataset.times_s)
        flow_c = np.full(count, np.nan) if dataset.tank_temp_c is None else dataset.tank_temp_c
        self.is_throttled = bool(np.isfinite(flow_c).any()) and (
            home.has_buffer or home.unit.room_control == "valves"
        )
        stored_kw = home.tank.capacity_kwh_k * np.diff(flow_c, append=np.nan) / dataset.step_h
        lost_kw = home.tank_loss_kw_k * (flow_c - home.tank.surroundings_temp_c)
        self._stored_kw, self._lost_kw = np.nan_to_num(stored_kw), _filled(lost_kw)
        is_usable = np.append(False, self._is_open(flow_c)[:-1])
        self._readings_c = np.column_stack(
            [dataset.zone_temp_c, np.where(is_usable, flow_c, np.nan)]
        )
        is_read = np.isfinite(self._readings_c)
        missing_so_far = np.append(0, np.cumsum(self.input_missing))[:-1]
        self.is_scored = np.zeros((count, 2), dtype=bool)
        for sensor, rows in enumerate(map(np.flatnonzero, is_read.T)):
            self.is_scored[rows[1:], sensor] = np.diff(missing_so_far[rows]) == 0
        network = home.with_wall().network(with_hot_water=False)
        roles = network.roles
        self._nodes = [
            *map(network.index, (roles.zone, roles.supply if self.is_throttled else roles.sink))
        ]
        self._surprise_kw = self._unforeseen_kw(flow_c)
        self._sensors_read = [np.flatnonzero(row).tolist() for row in is_read]

    def _is_open(self, flow_c: Array) -> Flags:
        """Return the steps in which the flow's temperature tells of the emitter."""
        heat_kw, dataset = self._heat_kw - self.is_throttled * self._stored_kw, self.dataset
        is_open = (heat_kw > _RUNNING_SHARE * heat_kw.mean()) & ~self.input_missing
        if self.is_throttled and self._home.unit.room_control != "none":
            window = np.ones(min(dataset.rows_in(_OPEN_H), len(dataset)))
            lift_k = np.maximum(_filled(flow_c - dataset.zone_temp_c), 1)
            kw_k = np.convolve(heat_kw, window, "same") / np.convolve(lift_k, window, "same")
            is_open &= kw_k > np.quantile(kw_k, _OPEN_QUANTILE)
        return np.asarray(is_open)

    def _unforeseen_kw(self, flow_c: Array) -> Array:
        """Return the part of each step's heat that weather, clock and earlier rows do not explain.

        A room control answers unknown gains within a step. The heat then changes while the room
        does not, which passes for a huge mass (closed-loop bias). So this part of the heat gets
        coefficients of its own, as a control function.
        """
        heat_kw = self._heat_kw - self.is_throttled * self._stored_kw
        zone_c = _filled(self.dataset.zone_temp_c)
        known = np.column_stack([zone_c, _filled(flow_c), self._outdoor_c, self._irradiances_kw_m2])
        earlier = [np.roll(np.column_stack([heat_kw, known]), lag, axis=0) for lag in (1, 2)]
        terms = np.column_stack([np.ones(len(zone_c)), self._harmonics, known, *earlier])
        rows = ~self.input_missing
        if rows.sum() < 3 * terms.shape[1]:
            return np.zeros(len(rows))
        return np.asarray(rows * (heat_kw - terms @ np.linalg.lstsq(terms[rows], heat_kw[rows])[0]))

    def __call__(self, sets: Sequence[Values], room_errors_k: Array | float = 0.0) -> FilterResult:
        """Run the filter with each set of values, less any errors of the room's reading, by row."""
        systems = _System(*map(np.array, zip(*map(self._system, sets), strict=True)))
        systems.readings_c[:, :, ROOM] -= room_errors_k
        transition, both = systems.transition, systems.initial
        transposed, size = transition.transpose(0, 2, 1).copy(), transition.shape[1]
        count = len(self.dataset)
        errors_k, variances_k2 = np.zeros((count, 2, len(sets))), np.ones((count, 2, len(sets)))
        forcing, readings_c = systems.forcing.swapaxes(0, 1), systems.readings_c.transpose(1, 2, 0)
        sensor_k2, states = systems.sensor_k2.T, np.empty((count, size))
        noises = systems.noise, systems.noise + systems.missing_noise
        # The covariance and the state share one array, since NumPy's overhead is most of the time.
        for row, is_missing in enumerate(self.input_missing.tolist()):
            for sensor in self._sensors_read[row]:
                output = both[:, self._nodes[sensor]].copy()
                output[:, size] -= readings_c[row, sensor]
                errors_k[row, sensor] = output[:, size]
                variances_k2[row, sensor] = k2 = output[:, self._nodes[sensor]] + sensor_k2[sensor]
                both -= (output[:, :size] / k2[:, None])[:, :, None] * output[:, None]
            states[row] = both[0, :, size]
            both = transition @ both
            both[:, :, :size] = both[:, :, :size] @ transposed + noises[is_missing]
            both[:, :, size] += forcing[row]
            if not row % 16:  # rounding errors would grow
                both[:, :, :size] = (both[:, :, :size] + both[:, :, :size].swapaxes(1, 2)) / 2
        return FilterResult(-errors_k, variances_k2, states)

    def _system(self, values: Values) -> _System:
        home, dataset = home_of(self._home, values), self.dataset
        network, house, emitter = home.network(with_hot_water=False), home.house, home.emitter
        roles, step = network.roles, network.discretise(dataset.step_h)
        heat_kw = self._heat_kw + values["heat_lead"] * np.diff(self._heat_kw, append=0)
        gains_kw = self._harmonics[:, : len(house.daily_gains_kw)] @ house.daily_gains_kw
        gains_kw += house.internal_gains_kw - values["feedback"] * self._surprise_kw
        if dataset.unlogged is not None:
            gains_kw += values["unlogged_kw"] * dataset.unlogged
        readings_c, heated = self._readings_c.copy(), roles.sink
        if self.is_throttled:
            end, heated = step.end, roles.supply
            heat_kw = heat_kw - values["tank_share"] * self._stored_kw - self._lost_kw
            heat_kw -= values["balance_error"] * self._surprise_kw
            readings_c[1:, FLOW] -= heat_kw[:-1] / emitter.max_flow_kw_k
        else:
            end = EmitterLoop(home, step).pumped(emitter.max_flow_kw_k)
        beyond_kw: Array | float = 0.0
        if emitter.exponent != 1:  # its output lags its heat, which gives the power law as an input
            lagged_kw = lagged(heat_kw, dataset.step_h / emitter.lag_h, heat_kw[0])
            beyond_kw = emitter.beyond_linear_kw(emitter.excess_k(lagged_kw))
        inputs = np.zeros((len(network.ports), len(dataset)))
        for port, series in (
            (heated, heat_kw),
            (roles.emitter, -beyond_kw),
            (roles.zone, beyond_kw),
            *house.by_node_kw(gains_kw, self._irradiances_kw_m2 @ house.apertures_m2).items(),
            ("outdoor", self._outdoor_c),
            ("surroundings", home.tank.surroundings_temp_c),
        ):
            inputs[network.index(port)] += series
        transition, noise = home.noise.augmented(step, end, house.heat_loss_kw_k)
        forcing = np.zeros((len(dataset), len(transition)))
        forcing[:, : len(network.nodes)] = (end.to_inputs @ inputs).T
        zone_c, outdoor_c = float(_first(dataset.zone_temp_c)), float(self._outdoor_c[0])
        temps_c = home.settled_temps_c(zone_c, zone_c, outdoor_c)
        temps_c[roles.sink] = temps_c[roles.supply]
        stds = np.append(np.full(len(network.nodes), _INITIAL_STD_K), home.noise.gains_k)
        return _System(
            transition,
            noise,
            _MISSING_INPUT.augmented(step, end, house.heat_loss_kw_k)[1],
            forcing,
            readings_c,
            np.square([home.noise.room_sensor_k, home.noise.flow_sensor_k]),
            np.column_stack([np.diag(stds**2), np.append(network.state(temps_c), [0, 0])]),
        )

    def predictions_c(self, values: Values) -> dict[int, Array]:
        """Predict each row's room from the readings up to so many hours before it [°C].

        The result has an entry for each of `LEADS_H`. It is NaN where the starting reading or an
        input is missing.
        """
        values = {**values, **_CAUSAL}
        system, count = self._system(values), len(self.dataset)
        states = np.where(self.is_scored[:, [ROOM]], self([values]).states, np.nan)
        system.forcing[self.input_missing] = np.nan
        predicted_c, lead = {}, 0
        for hours in LEADS_H:
            while lead < min(self.dataset.rows_in(hours), count):
                states = states[:-1] @ system.transition.T + system.forcing[lead:-1]
                lead += 1
            predicted_c[hours] = np.append(np.full(lead, np.nan), states[:, self._nodes[ROOM]])
        return predicted_c

    def free_run_c(self, values: Values, first: int) -> Array:
        """Simulate the room from the filtered state at row `first`, with no further reading [°C].

        The result is NaN up to that row, and after the first missing input.
        """
        values = {**values, **_CAUSAL}
        system, state = self._system(values), self([values]).states[first]
        system.forcing[self.input_missing] = np.nan
        simulated_c = np.full(len(self.dataset), np.nan)
        for row in range(first + 1, len(self.dataset)):
            state = system.transition @ state + system.forcing[row - 1]
            simulated_c[row] = state[self._nodes[ROOM]]
        return simulated_c


def rmse_k(predicted: Array, measured: Array) -> float | None:
    """Return the root mean square error where both values are known [K], or None if nowhere."""
    errors_k = (predicted - measured)[np.isfinite(predicted - measured)]
    return float(np.sqrt(np.mean(errors_k**2))) if len(errors_k) else None


def _first(values: Array) -> Array:
    return np.asarray(values[np.isfinite(values)][0])


def _filled(values: Array) -> Array:
    """Return a series with its mean in place of NaN."""
    is_known = np.isfinite(values)
    return np.where(is_known, values, values[is_known].sum() / max(is_known.sum(), 1))
