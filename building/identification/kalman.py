"""A structure's Kalman filter over a logbook, as CasADi functions of the unknowns."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import casadi
import numpy as np
from casadi import MX, SX

from building.casadi_thread import BufferedFunction, Confined, on_casadi_thread
from building.identification.dataset import Dataset
from building.identification.model_structures import UNKNOWNS, Structure
from building.symbolic import Array, Expr

NAMES = tuple(UNKNOWNS)
_FIRST_SPREAD_K = 5.0
_UNKNOWN_HEAT_K = 300.0
"""Where an input is missing, the heat is taken as unknown to this many times the heat loss."""
_ROW = ("zone", "is_read", "outdoor", "heat", "later_heat", "ghi", "tank_rise", "is_blind")


class FilterResult(NamedTuple):
    errors_k: Array
    variances_k2: Array
    """Of each reading's prediction from those before it."""
    temps_c: Array
    """A row of the nodes for each step, once its reading is taken in."""


class KalmanFilter:
    def __init__(self, structure: Structure, log: Dataset):
        self.structure, self.log = structure, log
        ghi_w_m2 = np.zeros(len(log)) if log.ghi_w_m2 is None else log.ghi_w_m2
        later_kw = np.append(log.heat_kw[1:], np.nan)
        self.is_blind = np.isnan(log.outdoor_temp_c + log.heat_kw + ghi_w_m2)
        """The steps through which nothing can be predicted."""
        is_read = np.isfinite(log.zone_temp_c)
        # A reading counts if all inputs since the one before it are known.
        blind_so_far = np.append(0, np.cumsum(self.is_blind))[:-1][is_read]
        self.counts = np.zeros(len(log), dtype=bool)
        self.counts[np.flatnonzero(is_read)[1:]] = np.diff(blind_so_far) == 0
        later_kw = np.where(np.isnan(later_kw), log.heat_kw, later_kw)
        self._first_c = float(log.zone_temp_c[is_read][0])
        outdoor_c = np.where(np.isnan(log.outdoor_temp_c), self._first_c, log.outdoor_temp_c)
        tank_c = np.zeros(len(log)) if log.tank_temp_c is None else log.tank_temp_c
        rise_k_h = np.diff(tank_c, append=np.nan) / log.step_h
        rows = [log.zone_temp_c, is_read, outdoor_c, log.heat_kw, later_kw, ghi_w_m2, rise_k_h]
        rows.append(self.is_blind)
        self.rows = np.nan_to_num(np.array(rows, dtype=float))
        self._functions: dict[tuple[str, ...], BufferedFunction] = {}

    def __call__(self, values: Mapping[str, float]) -> FilterResult:
        errors_k, variances_k2, temps_c = self._run(values, ())
        return FilterResult(errors_k, variances_k2, temps_c.reshape(len(self.log), -1))

    def slopes(self, values: Mapping[str, float], names: tuple[str, ...]) -> tuple[Array, Array]:
        """How errors and variances change with the named unknowns: a column for each."""
        both = self._run(values, names)[0].reshape(len(names), 2, -1)
        return both[:, 0].T, both[:, 1].T

    @on_casadi_thread
    def transition(self, values: Mapping[str, float]) -> tuple[Array, Array]:
        """T' = F T + d: F, and a row of d for each step."""
        system, _ = _pieces(self.structure, self.log.step_h).get()
        size, packed = len(self.structure.nodes), system(_vector(values)).full().ravel()
        to_temps, to_row = np.split(packed[: size * (size + len(_ROW) + 1)], [size * size])
        drive = to_row.reshape(-1, size).T @ np.vstack([self.rows, np.ones(len(self.log))])
        return to_temps.reshape(size, size).T, drive.T

    def _run(self, values: Mapping[str, float], names: tuple[str, ...]) -> list[Array]:
        if names not in self._functions:
            log, size = self.log, len(self.structure.nodes)
            function = BufferedFunction(_whole(self.structure, log.step_h, len(log), names).get)
            first = np.append(np.full(size, self._first_c), _FIRST_SPREAD_K**2 * np.eye(size))
            function.inputs["first"][:], function.inputs["rows"][:] = first, self.rows.T.ravel()
            self._functions[names] = function
        function = self._functions[names]
        function.inputs["unknowns"][:] = _vector(values)
        function()
        return [output.copy() for output in function.outputs.values()]


@lru_cache(maxsize=2)
def _whole(
    structure: Structure, hours: float, count: int, names: tuple[str, ...]
) -> Confined[casadi.Function]:
    return Confined(lambda: _build_whole(structure, hours, count, names))


def _build_whole(
    structure: Structure, hours: float, count: int, names: tuple[str, ...]
) -> casadi.Function:
    """The filter over all rows; or, given names, its derivatives by those unknowns."""
    (system, step), size = _pieces(structure, hours).get(), len(structure.nodes)
    shapes = {
        "unknowns": (len(NAMES), 1),
        "first": (size + size**2, 1),
        "rows": (len(_ROW), count),
    }
    unknowns, first, rows = (MX.sym(name, *shape) for name, shape in shapes.items())
    run = step.mapaccum("run", count, 1, {"base": 16})
    _, errors, variances, temps = run(first, rows, system(unknowns))
    results = [errors.T, variances.T, temps]
    if names:
        seeds = np.eye(len(NAMES))[:, [NAMES.index(name) for name in names]]
        results = [casadi.jtimes(casadi.vertcat(*results[:2]), unknowns, seeds)]
    outputs = {f"result_{n}": casadi.densify(result) for n, result in enumerate(results)}
    arguments = [unknowns, first, rows]
    return casadi.Function("filter", arguments, [*outputs.values()], [*shapes], [*outputs])


def _vector(values: Mapping[str, float]) -> list[float]:
    return [values[name] for name in NAMES]


@cache
def _pieces(
    structure: Structure, hours: float
) -> Confined[tuple[casadi.Function, casadi.Function]]:
    return Confined(lambda: _build_pieces(structure, hours))


def _build_pieces(structure: Structure, hours: float) -> tuple[casadi.Function, casadi.Function]:
    """The matrices as a function of the unknowns, and one step of the filter as one of those."""
    unknowns, row = SX.sym("unknowns", len(NAMES)), SX.sym("row", len(_ROW))
    values = dict(zip(NAMES, casadi.vertsplit(unknowns), strict=True))
    now = dict(zip(_ROW, casadi.vertsplit(row), strict=True))
    network, size = structure.network(values), len(structure.nodes)
    end, loss_kw_k = network.discretise(hours).end, values["loss_kw_k"]
    heat_kw = now["heat"] + values["heat_lead"] * (now["later_heat"] - now["heat"])
    heat_kw -= values["tank_h"] * loss_kw_k * now["tank_rise"]
    inputs = network.inputs(zone=structure.house(values).gains_kw(now["ghi"]))
    inputs += network.inputs(**{network.nodes[0]: heat_kw, "outdoor": now["outdoor"]})
    drive = casadi.linear_coeff(end.to_inputs @ inputs, row)
    by_node = end.to_inputs[:, :size] * loss_kw_k / hours**0.5
    spreads = casadi.vertcat(*(values[f"{node}_noise_k"] for node in network.nodes))
    noise, blind = by_node @ casadi.diag(spreads), _UNKNOWN_HEAT_K * by_node
    parts: list[Expr] = [
        end.to_temps,
        casadi.horzcat(*drive),
        noise @ noise.T,
        blind @ blind.T,
    ]
    parts = [casadi.densify(part) for part in (*parts, values["sensor_k"] ** 2)]
    system = casadi.Function("system", [unknowns], [casadi.veccat(*parts)], {"cse": True})

    given = [SX.sym("part", *part.shape) for part in parts]
    to_temps, to_row, noise, blind, sensor_k2 = given
    temps_c, spread = SX.sym("temps", size), SX.sym("covariance", size, size)
    zone, covariance = network.index("zone"), casadi.triu2symm(casadi.triu(spread))
    error_k, variance_k2 = now["zone"] - temps_c[zone], covariance[zone, zone] + sensor_k2
    gain = now["is_read"] * covariance[:, zone] / variance_k2
    known_c, left = temps_c + gain * error_k, covariance - gain @ covariance[zone, :]
    later = to_temps @ left @ to_temps.T + noise + now["is_blind"] * blind
    later_c = to_temps @ known_c + to_row @ casadi.vertcat(row, 1)
    step = casadi.Function(
        "step",
        [casadi.veccat(temps_c, spread), row, casadi.veccat(*given)],
        [
            casadi.veccat(later_c, casadi.triu2symm(casadi.triu(later))),
            error_k,
            variance_k2,
            known_c,
        ],
        {"cse": True},
    )
    return system, step
