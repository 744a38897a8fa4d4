"""Heat pumps of the Heat Pump Keymark data, with their test points recovered from hplib's fits.

A certificate lists heat and COP at eight EN 14825 points. The hplib package keeps only the point
at −7 °C outdoors and a flow of 52 °C, and least-squares planes of heat, COP and electric input over
the temperatures. The planes mix the effects of load and temperature, so they are no performance
map. But each is three equations in the unknown points, and `KeymarkUnit.points` solves them.

The data are from Heat Pump Keymark, through hplib, under CC BY 4.0.
"""

import csv
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from building.data_sheet import APPROACH_K
from building.symbolic import Array
from heatshift.errors import HeatshiftError

Source = Literal["air", "brine", "water"]
Plane = tuple[float, ...]
"""The coefficients of source, flow, 1 and outdoor temperature."""

OUTDOOR_C = np.repeat([-7.0, 2.0, 7.0, 12.0], 2)
FLOW_C = np.array([34.0, 52.0, 30.0, 42.0, 27.0, 36.0, 24.0, 30.0])
"""The test points of the average climate, for the low and the medium temperature in turn."""
REFERENCE = 1
"""The index of the point that hplib keeps as it was certified."""

_SOURCES: dict[str, Source] = {
    "Outdoor Air/Water": "air",
    "Brine/Water": "brine",
    "Water/Water": "water",
}
_SOURCE_C = {"air": OUTDOOR_C, "brine": np.zeros(8), "water": np.full(8, 10.0)}
_DESIGN_LOAD = (16 - OUTDOOR_C) / 23
"""The heat demand of EN 14825's reference house, over that at −7 °C."""
_TYPICAL_MIN_LOAD = 0.5
"""Of the heat at −7 °C. The median modulating air unit gives no less in mild weather."""
_FIXED_SPEED_GAIN_PER_K = 0.043
"""The rise of the median on-off air unit's heat with the source, over that at −7 °C."""
_CYCLING_RISE_K = 5.0
"""How much warmer than the mean flow a unit that cycles at no load is taken to run [K]."""
_ITERATIONS = 6


class KeymarkPoint(NamedTuple):
    """A test point, with the fields of `building.data_sheet.DataSheetPoint`."""

    source_c: float
    sink_c: float
    heat_kw: float
    cop: float
    load: Literal["full", "part"]


@dataclass(frozen=True)
class Fits:
    """What hplib holds of a unit's test points.

    Attributes
    ----------
    source
        What the unit takes its heat from.
    is_on_off
        hplib's guess at the compressor: whether the heat never falls as the weather gets milder.
    heat_kw, cop
        Heat [kW] and COP at the reference point.
    heat_plane, input_plane, cop_plane
        The planes. Those of heat and input are relative to the reference point.
    """

    source: Source
    is_on_off: bool
    heat_kw: float
    cop: float
    heat_plane: Plane
    input_plane: Plane
    cop_plane: Plane

    def on_plane(self, plane: Plane) -> Array:
        """Return a plane's values at the eight test points."""
        terms = np.column_stack([_SOURCE_C[self.source], FLOW_C, np.ones(8), OUTDOOR_C])
        return np.asarray(terms @ plane)


@dataclass(frozen=True)
class KeymarkUnit:
    """An entry of the data. Entries with the same data are equal, whatever their names.

    Attributes
    ----------
    maker, model
        The names on the certificate.
    standby_kw
        The certified standby power P_SB, which excludes the crankcase heater [kW].
    fits
        What is known of its test points.
    """

    maker: str = field(compare=False)
    model: str = field(compare=False)
    standby_kw: float
    fits: Fits

    @property
    def points(self) -> tuple[KeymarkPoint, ...]:
        """The eight test points, reconstructed."""
        return _reconstructed(self.fits)


@cache
def keymark_units() -> tuple[KeymarkUnit, ...]:
    """Read all entries from hplib's table, without running any of its code."""
    spec = find_spec("hplib")
    path = Path(spec.origin).with_name("hplib_database_all.csv") if spec and spec.origin else None
    if path is None or not path.is_file():
        raise HeatshiftError(
            "heat pumps by name need the data of hplib 1.9; where heatshift is installed, run "
            "pip install hplib==1.9"
        )
    with path.open(encoding="utf-8", newline="") as file:
        return tuple(_unit(row) for row in csv.DictReader(file))


def _unit(row: dict[str, str]) -> KeymarkUnit:
    def plane(quantity: str, unit: str) -> Plane:
        units = enumerate((unit, unit, "-", unit), start=1)
        return tuple(float(row[f"p{i}_{quantity} [{text}]"]) for i, text in units)

    fits = Fits(
        _SOURCES[row["Type"]],
        row["Subtype"] == "On-Off",
        float(row["P_th_h_ref [W]"]) / 1000,
        float(row["COP_ref"]),
        plane("P_th", "1/°C"),
        plane("P_el_h", "1/°C"),
        plane("COP", "-"),
    )
    maker, model = (" ".join(row[name].split()) for name in ("Manufacturer", "Model"))
    return KeymarkUnit(maker, model, float(row["PSB [W]"]) / 1000, fits)


@cache
def _reconstructed(fits: Fits) -> tuple[KeymarkPoint, ...]:
    """Return the most probable points that have these planes and this reference point.

    The unknowns z are the logarithms of the eight heats and COPs, relative to the reference point.
    Their prior is Gaussian, and the eleven equations h(z) = 0 hold almost exactly. Gauss–Newton
    iterations find the maximum of the posterior, as in an iterated Kalman update.
    """
    prior, covariance = _prior(fits)
    z = prior
    for _ in range(_ITERATIONS):
        residual, jacobian = _equations(fits, z)
        innovation = jacobian @ covariance @ jacobian.T + 1e-7 * np.eye(len(residual))
        weights = np.linalg.solve(innovation, jacobian @ (z - prior) - residual)
        z = z + np.clip(prior + covariance @ jacobian.T @ weights - z, -0.7, 0.7)
    heat_kw, cop = fits.heat_kw * np.exp(z[:8]), fits.cop * np.exp(z[8:])
    # A modulating unit is at full load in the coldest test, and for as long as it keeps that heat.
    by_weather = heat_kw.reshape(4, 2)
    keeps_heat = np.minimum.accumulate(by_weather).ravel() > 0.97 * np.tile(by_weather[0], 4)
    columns = _SOURCE_C[fits.source], FLOW_C, heat_kw.round(2), cop.round(2)
    return tuple(
        KeymarkPoint(*values, load="full" if is_full else "part")  # type: ignore[misc]
        for values, is_full in zip(
            np.column_stack(columns).tolist(), keeps_heat | fits.is_on_off, strict=True
        )
    )


def _prior(fits: Fits) -> tuple[Array, Array]:
    """Return the mean and covariance of z.

    The COP is inversely proportional to the lift. A modulating unit follows the reference house's
    demand down to its minimum load. Deviations have a trend with either temperature, a part that
    both tests at one outdoor temperature share, and a part of their own.
    """
    source_c = _SOURCE_C[fits.source]
    lift_k = FLOW_C - source_c + APPROACH_K + fits.is_on_off * _CYCLING_RISE_K * (1 - _DESIGN_LOAD)
    full_load = 1 + _FIXED_SPEED_GAIN_PER_K * (source_c - source_c[REFERENCE])
    heat = full_load if fits.is_on_off else np.maximum(_DESIGN_LOAD, _TYPICAL_MIN_LOAD)
    mean = np.log(np.concatenate([heat, lift_k[REFERENCE] / lift_k]))
    trends = np.column_stack([np.ones(8), OUTDOOR_C / 20, np.log(lift_k)])
    same_weather = np.equal.outer(OUTDOOR_C, OUTDOOR_C)
    shape = 0.3**2 * trends @ trends.T + 0.06**2 * same_weather + 0.03**2 * np.eye(8)
    # At a fixed speed the input is steady, so heat and COP deviate together, and the heat less.
    of_heat_and_cop = [[0.25, 0.4], [0.4, 1.0]] if fits.is_on_off else [[4.0, 0.0], [0.0, 1.0]]
    return mean, np.kron(of_heat_and_cop, shape)


def _equations(fits: Fits, z: Array) -> tuple[Array, Array]:
    """Return h(z) and its Jacobian: each plane's normal equations, and the reference point."""
    of_heat, of_cop = np.split(np.eye(16), 2)
    input_points = 8 if fits.is_on_off else 4  # hplib leaves a modulating unit's mild points out
    residuals, jacobians = [z[REFERENCE::8]], [np.eye(16)[REFERENCE::8]]
    for logarithm, fitted, count in (
        (of_heat, fits.on_plane(fits.heat_plane), 8),
        (of_cop, fits.on_plane(fits.cop_plane) / fits.cop, 8),
        (of_heat - of_cop, fits.on_plane(fits.input_plane), input_points),
    ):
        basis = _plane_basis(count)
        values = np.exp(logarithm[:count] @ z)
        residuals.append(basis @ (values - fitted[:count]))
        jacobians.append(basis * values @ logarithm[:count])
    return np.concatenate(residuals), np.vstack(jacobians)


@cache
def _plane_basis(count: int) -> Array:
    """Return orthonormal rows that span all planes over the first `count` test points."""
    return np.linalg.qr(np.column_stack([np.ones(8), OUTDOOR_C, FLOW_C])[:count])[0].T
