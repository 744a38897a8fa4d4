"""Resample logged signals to the regular data set that a fit takes, and check their units."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from building import Home
from building.identification.dataset import Dataset
from building.identification.heat_source import (
    heat_by_data_sheet_kw,
    hot_water_load_kw,
    with_cooling,
)
from building.signals import RANGES
from building.symbolic import Array
from building.time_windows import DAY_S, Flags
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.identification.signals import COMMANDED, Signal

MAX_DAYS = 400
_FLOWS = ("heat", "electricity", "hot_water")
_FORMS = ("meter_kwh", "kwh", "kw", "w")
ROLES = (
    *("zone_temp_c", "outdoor_temp_c", "tank_temp_c", "hot_water_temp_c", "ghi_w_m2", "ghi_kw_m2"),
    *(f"{flow}_{form}" for flow in _FLOWS for form in _FORMS),
)
_DEFAULT_STEP_S = 900
_OWN_STEPS_S = (300, 2 * HOUR_S)
_MAX_KW, _MIN_PEAK_KW = 300.0, 0.05
_GHI_RANGE = (-20.0, 1500.0)
DERIVED_NOTICE = (
    "There is no heat meter, so the heat is derived from the electricity by the data sheet's COP. "
    "The heat loss and all capacities are off by as much as that COP is. The intervals allow 16 % "
    "for that."
)


def dataset_of(
    origin: str, signals: Mapping[str, Signal], home: Home, notices: list[str]
) -> Dataset:
    """Build a data set from signals.

    Parameters
    ----------
    origin
        What messages call the log.
    signals
        By their `ROLES`. Zone and outdoor temperature are needed, and heat or electricity.
    home
        Its heat pump's data sheet gives the heat where only electricity is metered.
    notices
        It gets what was assumed or skipped.

    Raises
    ------
    HeatshiftError
        If a signal is missing or implausible, or the period or the step does not suit a fit.
    """
    signals = checked_signals(origin, without_electricity(signals, home, notices), notices)
    edges_s = _edges_s(origin, signals["zone_temp_c"])
    heat_kw, electricity_kw, hot_water_kw = (_flow_kw(origin, f, signals, edges_s) for f in _FLOWS)
    has_flow = "tank_temp_c" in signals and not home.heats_air
    dataset = Dataset(
        start_s=int(edges_s[0]),
        step_s=int(edges_s[1] - edges_s[0]),
        zone_temp_c=(zone_c := signals["zone_temp_c"].at(edges_s)),
        outdoor_temp_c=signals["outdoor_temp_c"].interpolated_means(edges_s),
        heat_kw=np.zeros(len(edges_s) - 1),
        ghi_w_m2=_ghi_w_m2(origin, signals, edges_s, np.isfinite(zone_c), notices),
        tank_temp_c=signals["tank_temp_c"].at(edges_s) if has_flow else None,
        heat_is_derived=heat_kw is None,
    )
    commands: dict[str, Any] = {n: signals[n].means(edges_s) for n in COMMANDED if n in signals}
    dataset = replace(dataset, **commands)
    is_told_apart = hot_water_kw is not None or not home.has_hot_water
    if not is_told_apart and (temps_c := _hot_water_temps_c(signals, edges_s)) is not None:
        notices.append(
            "The hot water's heat is not metered, so it is estimated from the tank's temperature "
            "and hot_water.kwh_per_day."
        )
        is_told_apart, (load_kw, charging_kw) = True, hot_water_load_kw(dataset, temps_c, home)
        if heat_kw is None and electricity_kw is not None:
            electricity_kw = np.maximum(electricity_kw - charging_kw, 0)
        elif heat_kw is not None:
            hot_water_kw = np.clip(heat_kw, 0, load_kw)
    power_kw = electricity_kw
    if heat_kw is None:
        assert electricity_kw is not None
        notices.append(DERIVED_NOTICE)
        heat_kw, electricity_kw = heat_by_data_sheet_kw(dataset, electricity_kw, home), None
    if hot_water_kw is not None:
        heat_kw = heat_kw - hot_water_kw
        if dataset.tank_temp_c is not None and not home.has_buffer:  # it may read the charge's flow
            is_charged = np.append(False, hot_water_kw[:-1] > 0)
            flow_c = np.where(is_charged, np.nan, dataset.tank_temp_c)
            dataset = replace(dataset, tank_temp_c=flow_c)
        if electricity_kw is not None:
            electricity_kw = np.where(hot_water_kw == 0, electricity_kw, np.nan)
    elif not is_told_apart:
        notices.append(
            "The hot water's heat is not told apart, so it counts as heating. That lowers the "
            "gains and the COP; name its meter as hot_water_meter_kwh, or its tank's sensor as "
            "hot_water_temp_c."
        )
    powers = [s for role, s in signals.items() if role in ("heat_kw", "heat_w") and not s.is_state]
    is_sampled = any(signal.spacing_s >= dataset.step_s for signal in powers)
    dataset = replace(dataset, heat_kw=heat_kw, electricity_kw=electricity_kw)
    return with_cooling(replace(dataset, heat_is_sampled=is_sampled), power_kw, home)


def metered_electricity_kw(dataset: Dataset, signals: Mapping[str, Signal]) -> Array | None:
    """Return the logged electricity in a dataset's steps [kW]."""
    edges_s = dataset.start_s + dataset.step_s * np.arange(len(dataset) + 1.0)
    return _flow_kw("the log", "electricity", signals, edges_s)


def without_electricity(
    signals: Mapping[str, Signal], home: Home, notices: list[str]
) -> Mapping[str, Signal]:
    """Return the signals, less the electricity if the home also makes heat of fuel."""
    if not home.burns_fuel:
        return signals
    notices.append("With a boiler, the electricity tells neither heat nor COP, so it is not used.")
    return {role: signal for role, signal in signals.items() if not role.startswith("electricity")}


def checked_signals(
    origin: str, signals: Mapping[str, Signal], notices: list[str]
) -> dict[str, Signal]:
    """Return the signals without impossible values. Raise `HeatshiftError` if one is lacking."""
    kept = {
        r: _in_range(origin, r, s, notices) for r, s in signals.items() if len(s.known().values)
    }
    for roles in ("zone_temp_c",), ("outdoor_temp_c",), ("heat_", "electricity_"):
        if not any(role.startswith(roles) for role in kept):
            what = (
                roles[0] if len(roles) == 1 else "heat_kw, heat_meter_kwh or electricity_meter_kwh"
            )
            raise HeatshiftError(
                f"{origin} has no values for {what}; name its column with --columns ROLE=NAME"
                + ", or give --weather" * (what == "outdoor_temp_c")
            )
    return kept


def _in_range(origin: str, role: str, signal: Signal, notices: list[str]) -> Signal:
    low, high = _GHI_RANGE if role == "ghi_w_m2" else RANGES.get(role, (-np.inf, np.inf))
    if not (wrong := (signal.values < low) | (signal.values > high)).any():
        return signal
    limits, example = f"outside {low:g} to {high:g}", signal.values[wrong][0]
    is_needed = role != "hot_water_temp_c"  # many logs have it even where no sensor is fitted
    if is_needed and wrong.sum() > len(signal.known().values) / 2:
        raise HeatshiftError(
            f"{origin}: most of {role} is {limits}, such as {example:g}; "
            "check the column and its unit"
            + f", as in --units {role}=K"
            * bool(250 < example < 380)
        )
    notices.append(
        f"{wrong.sum()} values of {role} are {limits}, such as {example:g}, and skipped."
    )
    return replace(signal, values=np.where(wrong, np.nan, signal.values))


def _edges_s(origin: str, zone: Signal) -> Array:
    """The steps' edges: at the log's own step if it is regular, and otherwise at quarter hours."""
    times_s, spacing_s = zone.known().times_s, round(zone.spacing_s)
    if not DAY_S / 2 <= (span_s := times_s[-1] - times_s[0]) <= MAX_DAYS * DAY_S:
        raise HeatshiftError(
            f"{origin} covers {span_s / DAY_S:,.2f} days, and a fit takes from half a day to "
            f"{MAX_DAYS}; check its times (elapsed hours are time_h), or give another period"
        )
    if not zone.is_state and spacing_s > _OWN_STEPS_S[1]:
        raise HeatshiftError(
            f"{origin} has a row every {spacing_s / HOUR_S:g} h, and needs one at least every 2"
        )
    is_regular = np.mean(np.abs(np.diff(zone.times_s) - spacing_s) < 0.02 * spacing_s) > 0.8
    if is_regular and spacing_s >= _OWN_STEPS_S[0]:
        first_s, step_s = times_s[0], spacing_s
    else:
        step_s = _DEFAULT_STEP_S
        first_s = -(-times_s[0] // step_s) * step_s
    return np.asarray(first_s + step_s * np.arange((times_s[-1] - first_s) // step_s + 2))


def _flow_kw(origin: str, flow: str, signals: Mapping[str, Signal], edges_s: Array) -> Array | None:
    role = next((name for form in _FORMS if (name := f"{flow}_{form}") in signals), None)
    if role is None:
        return None
    signal, form = signals[role], role.removeprefix(f"{flow}_")
    if form == "meter_kwh" or (form == "kwh" and signal.is_state):
        kw = signal.rates(edges_s)
    else:
        per_unit = HOUR_S / signal.lengths_s if form == "kwh" else {"kw": 1.0, "w": 1e-3}[form]
        kw = replace(signal, values=per_unit * signal.values).means(edges_s)
    if np.nansum(kw) < -_MIN_PEAK_KW * np.isfinite(kw).sum():
        raise HeatshiftError(
            f"{origin}: {role} is negative, {np.nanmean(kw):.3g} kW on average, as from a meter "
            "that counts the other way round; reverse its sign"
        )
    if len(on_kw := kw[kw > 0]) and not (np.median(on_kw) < _MAX_KW and on_kw.max() > _MIN_PEAK_KW):
        is_meter = form == "kwh" and np.median(on_kw) >= _MAX_KW
        raise HeatshiftError(
            f"{origin}: {role} makes a usual power of {np.median(on_kw):.3g} kW, unlike any house; "
            + (
                f"a meter's count is {flow}_meter_kwh"
                if is_meter
                else f"check W against kW in its role, or say so as in --units {role}=W"
            )
        )
    return np.where(kw < _MAX_KW, kw, np.nan)


def _hot_water_temps_c(signals: Mapping[str, Signal], edges_s: Array) -> Array | None:
    """The hot water's temperature at each step's start, if it shows most steps' changes."""
    if "hot_water_temp_c" not in signals:
        return None
    temps_c = signals["hot_water_temp_c"].at(edges_s)
    return temps_c if np.isfinite(np.diff(temps_c)).mean() > 0.5 else None


def _ghi_w_m2(
    origin: str, signals: Mapping[str, Signal], edges_s: Array, has_room: Flags, notices: list[str]
) -> Array | None:
    if (signal := signals.get("ghi_w_m2") or signals.get("ghi_kw_m2")) is None:
        return None
    ghi, is_kilo = np.maximum(signal.means(edges_s), 0), "ghi_w_m2" not in signals
    if np.isfinite(ghi[has_room]).sum() <= has_room.sum() / 2:
        notices.append("The sun is known for less than half of the time, so it is left out.")
        return None
    if not is_kilo and 0 < np.nanmax(ghi) < 1.5:
        notices.append(f"{origin}: the sun never reaches 1.5 W/m², so it is taken as kW/m².")
        is_kilo = True
    return 1000 * ghi if is_kilo else ghi
