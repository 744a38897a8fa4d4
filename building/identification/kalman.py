"""A Kalman filter over a dataset, differentiable with respect to the model's parameters.

The model is a structure's RC network, discretised exactly, with the zone temperature as output::

    T_(k+1) = F T_k + d_k + w_k,   w_k ~ N(0, W)
    y_k     = c T_k + v_k,         v_k ~ N(0, σ²)

d_k is the effect of the measured heat and weather. Each step of the filter computes ::

    e = y − c T,   S = c P cᵀ + σ²,   K = P cᵀ / S
    T ← F (T + K e) + d,   P ← F (P − K c P) Fᵀ + W

The innovations e and their variances S give the likelihood. Where y is missing, K is 0. Where an
input is missing, W is so large that the filter starts afresh.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import casadi
import numpy as np
from casadi import MX, SX

from building.casadi_thread import BufferedFunction, Confined, on_casadi_thread
from building.identification.dataset import Dataset
from building.identification.model_structures import FREE_PARAMETERS, Structure
from building.symbolic import Array, Expr

_NAMES = tuple(FREE_PARAMETERS)
_INITIAL_STD_K = 5.0
_MISSING_INPUT_NOISE_K = 300.0
"""The process noise in a step with a missing input, as heat over the heat loss coefficient [K]."""
_ROW = (
    "zone",
    "is_read",
    "outdoor",
    "heat",
    "next_heat",
    "ghi",
    "tank_rise",
    "unlogged",
    "input_missing",
)


class FilterResult(NamedTuple):
    """The filter's output, with one entry for each row of the dataset.

    Attributes
    ----------
    errors_k
        The innovations: each reading minus its prediction from the readings before it [K].
    variances_k2
        The variances of the innovations [K²].
    temps_c
        The filtered node temperatures, after the measurement update [°C].
    """

    errors_k: Array
    variances_k2: Array
    temps_c: Array


class KalmanFilter:
    """The Kalman filter of one structure on one dataset.

    Parameters
    ----------
    structure
        The network's topology.
    dataset
        The measurements, with at least one reading of the zone temperature.

    Attributes
    ----------
    input_missing
        Whether a row lacks an input, so that nothing can be predicted across it.
    is_scored
        Whether a row's innovation enters the likelihood.
    rows
        The filter's input, with a column for each row of the dataset and 0 for what is missing.
    """

    def __init__(self, structure: Structure, dataset: Dataset):
        self.structure, self.dataset = structure, dataset
        ghi_w_m2 = np.zeros(len(dataset)) if dataset.ghi_w_m2 is None else dataset.ghi_w_m2
        next_kw = np.append(dataset.heat_kw[1:], np.nan)
        self.input_missing = np.isnan(dataset.outdoor_temp_c + dataset.heat_kw + ghi_w_m2)
        if dataset.disturbed is not None:
            self.input_missing |= dataset.disturbed > 0
        is_read = np.isfinite(dataset.zone_temp_c)
        # A reading is scored if all inputs since the one before it are known.
        missing_so_far = np.append(0, np.cumsum(self.input_missing))[:-1][is_read]
        self.is_scored = np.zeros(len(dataset), dtype=bool)
        self.is_scored[np.flatnonzero(is_read)[1:]] = np.diff(missing_so_far) == 0
        next_kw = np.where(np.isnan(next_kw), dataset.heat_kw, next_kw)
        self._initial_c = float(dataset.zone_temp_c[is_read][0])
        outdoor_c = np.where(
            np.isnan(dataset.outdoor_temp_c), self._initial_c, dataset.outdoor_temp_c
        )
        tank_c = np.zeros(len(dataset)) if dataset.tank_temp_c is None else dataset.tank_temp_c
        rise_k_h = np.diff(tank_c, append=np.nan) / dataset.step_h
        rows = [
            dataset.zone_temp_c,
            is_read,
            outdoor_c,
            dataset.heat_kw,
            next_kw,
            ghi_w_m2,
            rise_k_h,
            np.zeros(len(dataset)) if dataset.unlogged is None else dataset.unlogged,
            self.input_missing,
        ]
        self.rows = np.nan_to_num(np.array(rows, dtype=float))
        self._functions: dict[tuple[str, ...], BufferedFunction] = {}

    def __call__(self, values: Mapping[str, float]) -> FilterResult:
        """Run the filter with the given values of all free parameters."""
        errors_k, variances_k2, temps_c = self._run(values, ())
        return FilterResult(errors_k, variances_k2, temps_c.reshape(len(self.dataset), -1))

    def jacobians(self, values: Mapping[str, float], names: tuple[str, ...]) -> tuple[Array, Array]:
        """Differentiate the innovations and their variances, with a column for each of `names`."""
        both = self._run(values, names)[0].reshape(len(names), 2, -1)
        return both[:, 0].T, both[:, 1].T

    @on_casadi_thread
    def transition(self, values: Mapping[str, float]) -> tuple[Array, Array]:
        """Return F, and d_k as one row for each step, of T_(k+1) = F T_k + d_k."""
        system, _ = _step_functions(self.structure, self.dataset.step_h).get()
        size, packed = len(self.structure.nodes), system(_vector(values)).full().ravel()
        to_temps, to_row = np.split(packed[: size * (size + len(_ROW) + 1)], [size * size])
        forcing = to_row.reshape(-1, size).T @ np.vstack([self.rows, np.ones(len(self.dataset))])
        return to_temps.reshape(size, size).T, forcing.T

    def _run(self, values: Mapping[str, float], names: tuple[str, ...]) -> list[Array]:
        if names not in self._functions:
            dataset, size = self.dataset, len(self.structure.nodes)
            function = BufferedFunction(
                _filter(self.structure, dataset.step_h, len(dataset), names).get
            )
            initial = np.append(np.full(size, self._initial_c), _INITIAL_STD_K**2 * np.eye(size))
            function.inputs["initial"][:], function.inputs["rows"][:] = initial, self.rows.T.ravel()
            self._functions[names] = function
        function = self._functions[names]
        function.inputs["parameters"][:] = _vector(values)
        function()
        return [output.copy() for output in function.outputs.values()]


@lru_cache(maxsize=2)
def _filter(
    structure: Structure, hours: float, count: int, names: tuple[str, ...]
) -> Confined[casadi.Function]:
    return Confined(lambda: _build_filter(structure, hours, count, names))


def _build_filter(
    structure: Structure, hours: float, count: int, names: tuple[str, ...]
) -> casadi.Function:
    """Build the filter over all rows or, if names are given, its derivatives by those."""
    (system, step), size = _step_functions(structure, hours).get(), len(structure.nodes)
    shapes = {
        "parameters": (len(_NAMES), 1),
        "initial": (size + size**2, 1),
        "rows": (len(_ROW), count),
    }
    parameters, initial, rows = (MX.sym(name, *shape) for name, shape in shapes.items())
    run = step.mapaccum("run", count, 1, {"base": 16})
    _, errors, variances, temps = run(initial, rows, system(parameters))
    results = [errors.T, variances.T, temps]
    if names:
        seeds = np.eye(len(_NAMES))[:, [_NAMES.index(name) for name in names]]
        results = [casadi.jtimes(casadi.vertcat(*results[:2]), parameters, seeds)]
    outputs = {f"result_{n}": casadi.densify(result) for n, result in enumerate(results)}
    arguments = [parameters, initial, rows]
    return casadi.Function("filter", arguments, [*outputs.values()], [*shapes], [*outputs])


def _vector(values: Mapping[str, float]) -> list[float]:
    return [values[name] for name in _NAMES]


@cache
def _step_functions(
    structure: Structure, hours: float
) -> Confined[tuple[casadi.Function, casadi.Function]]:
    return Confined(lambda: _build_step_functions(structure, hours))


def _build_step_functions(
    structure: Structure, hours: float
) -> tuple[casadi.Function, casadi.Function]:
    """Build the system matrices as a function of the parameters, and one step of the filter."""
    parameters, row = SX.sym("parameters", len(_NAMES)), SX.sym("row", len(_ROW))
    values = dict(zip(_NAMES, casadi.vertsplit(parameters), strict=True))
    now = dict(zip(_ROW, casadi.vertsplit(row), strict=True))
    network, size = structure.network(values), len(structure.nodes)
    end, loss_kw_k = network.discretise(hours).end, values["loss_kw_k"]
    heat_kw = now["heat"] + values["heat_lead"] * (now["next_heat"] - now["heat"])
    heat_kw -= values["tank_h"] * loss_kw_k * now["tank_rise"]
    unlogged_kw = values["unlogged_k"] * loss_kw_k * now["unlogged"]
    inputs = network.inputs(zone=structure.house(values).gains_kw(now["ghi"]) + unlogged_kw)
    inputs += network.inputs(**{network.nodes[0]: heat_kw, "outdoor": now["outdoor"]})
    forcing = casadi.linear_coeff(end.to_inputs @ inputs, row)
    by_node = end.to_inputs[:, :size] * loss_kw_k / hours**0.5
    noise_stds = casadi.vertcat(*(values[f"{node}_noise_k"] for node in network.nodes))
    noise, missing_noise = by_node @ casadi.diag(noise_stds), _MISSING_INPUT_NOISE_K * by_node
    parts: list[Expr] = [
        end.to_temps,
        casadi.horzcat(*forcing),
        noise @ noise.T,
        missing_noise @ missing_noise.T,
    ]
    parts = [casadi.densify(part) for part in (*parts, values["sensor_k"] ** 2)]
    system = casadi.Function("system", [parameters], [casadi.veccat(*parts)], {"cse": True})

    symbols = [SX.sym("part", *part.shape) for part in parts]
    to_temps, to_row, noise, missing_noise, sensor_k2 = symbols
    temps_c, covariance_entries = SX.sym("temps", size), SX.sym("covariance", size, size)
    zone, covariance = network.index("zone"), casadi.triu2symm(casadi.triu(covariance_entries))
    error_k, variance_k2 = now["zone"] - temps_c[zone], covariance[zone, zone] + sensor_k2
    gain = now["is_read"] * covariance[:, zone] / variance_k2
    filtered_c = temps_c + gain * error_k
    filtered_covariance = covariance - gain @ covariance[zone, :]
    next_covariance = (
        to_temps @ filtered_covariance @ to_temps.T + noise + now["input_missing"] * missing_noise
    )
    next_c = to_temps @ filtered_c + to_row @ casadi.vertcat(row, 1)
    step = casadi.Function(
        "step",
        [casadi.veccat(temps_c, covariance_entries), row, casadi.veccat(*symbols)],
        [
            casadi.veccat(next_c, casadi.triu2symm(casadi.triu(next_covariance))),
            error_k,
            variance_k2,
            filtered_c,
        ],
        {"cse": True},
    )
    return system, step
