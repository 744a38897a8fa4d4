"""The `curve` strategy: a weather-compensated heating curve with a room thermostat.

What a good installer sets beside the heating curve: time switches, and a rule for PV.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building import Home, Measurement, Setpoint
from building.heating_curve import HeatingCurve
from building.schedules import OWN_WARM_UP_K_PER_H, TICKS_PER_HOUR, Schedules
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, Flags, forward_max
from mpc.estimator import plausible
from mpc.interface import Decision, HorizonData

SUNNY_KW = 1.0
"""A surplus of PV from here on raises the targets."""
ROOM_SHARE_OF_LIFT = 0.2
_BEFORE_BLOCK_H = 2
_WARM_HOURS = (13, 14)
_NIGHT_HOUR = 2
_DISINFECTION_H = 2


@dataclass(frozen=True)
class RuleSettings:
    warm_up_k_per_h: float = OWN_WARM_UP_K_PER_H
    """The ramp before each rise of the band. A slow one leaves little setback."""
    cheap_lift_k: float = 0.0
    """On the tank, in a tariff's cheap hours and before a block."""
    solar_lift_k: float = 0.0
    """On the tank, while PV has a surplus."""
    hot_water_lift_k: float = 0.0
    """On the hot water at both times, or, where there are neither, in the early afternoon."""


class Targets(NamedTuple):
    """Numbers for one step, or arrays for many."""

    tank_c: Any
    zone_c: Any
    hot_water_c: Any
    """None without hot water."""
    storing: Any
    """The element is locked out meanwhile: heat at a COP of 1 is not worth storing."""


@dataclass(frozen=True)
class RuleSchedule:
    """The programme's effect in each control step of a period."""

    home: Home
    programme: RuleSettings
    start_s: int
    step_s: int
    zone_k: Array
    tank_k: Array
    zone_max_c: Array
    cheap: Flags
    hot_water_min_c: Array
    hot_water_favoured: Flags
    disinfecting: Flags

    def targets(self, steps: Any, tank_c: Any, zone_c: float, sunny: Any) -> Targets:
        """What becomes of the curve's tank and room temperatures in some steps."""
        programme, hot_water, hot_water_c = self.programme, self.home.hot_water, None
        lift_k = np.maximum(
            programme.cheap_lift_k * self.cheap[steps], programme.solar_lift_k * sunny
        )
        if self.home.has_hot_water:
            raised = programme.hot_water_lift_k * (self.hot_water_favoured[steps] | sunny)
            hot_water_c = np.maximum(
                hot_water.target_c(self.hot_water_min_c[steps], raised),
                hot_water.legionella_temp_c * self.disinfecting[steps],
            )
        zone_c = zone_c + self.zone_k[steps]
        room_k = np.maximum(self.zone_max_c[steps] - zone_c, 0)
        zone_c = zone_c + np.minimum(ROOM_SHARE_OF_LIFT * lift_k, room_k)
        tank_c = np.maximum(tank_c + self.tank_k[steps] + lift_k, 0)
        return Targets(tank_c, zone_c, hot_water_c, lift_k > 0)


@dataclass(frozen=True)
class RuleInputs:
    """What the installer knows: the home, its agenda, and the tariff's cheap ticks."""

    home: Home
    agenda: Schedules
    cheap: Flags
    has_pv: bool
    step_s: int

    @property
    def has_setbacks(self) -> bool:
        return bool(np.ptp(self.agenda.zone_min_c))

    @cached_property
    def favoured(self) -> Flags:
        """The ticks in which it pays to store heat."""
        blocked = self.agenda.unit_limit_kw <= 0
        return np.asarray(self.cheap | (forward_max(blocked, _BEFORE_BLOCK_H * TICKS_PER_HOUR) > 0))

    def switches(self, programme: RuleSettings) -> RuleSchedule:
        home, agenda, favoured = self.home, self.agenda, self.favoured
        zone_c = self._by_step(agenda.warm_up_c(programme.warm_up_k_per_h)).max(axis=1)
        zone_k, rise_k = zone_c - agenda.zone_min_c.max(), np.diff(zone_c, append=zone_c[-1])
        # The tank leads the room by what the house needs at that temperature, and to climb.
        mass_kwh_k = home.house.mass_kwh_k + home.emitter.capacity_kwh_k
        more_kw = home.house.heat_loss_kw_k * zone_k
        more_kw += mass_kwh_k * np.maximum(rise_k, 0) * 3600 / self.step_s
        hour = agenda.calendar.hour
        for_hot_water = favoured if favoured.any() or self.has_pv else np.isin(hour, _WARM_HOURS)
        return RuleSchedule(
            home,
            programme,
            int(agenda.calendar.utc_s[0]),
            self.step_s,
            zone_k,
            zone_k + more_kw * home.emitter.resistance_k_kw,
            self._by_step(agenda.zone_max_c).min(axis=1),
            self._by_step(favoured).any(axis=1),
            self._by_step(agenda.hot_water_soon_c()).max(axis=1),
            self._by_step(for_hot_water).any(axis=1),
            self._by_step(self._disinfecting(for_hot_water)).any(axis=1),
        )

    def _disinfecting(self, favoured: Flags) -> Flags:
        """At one hour of the clock: with PV at 13:00, or else the first favoured one with power."""
        calendar, days = self.agenda.calendar, self.home.hot_water.legionella_days
        if not days:
            return np.zeros(len(calendar), dtype=bool)
        ticks = _DISINFECTION_H * TICKS_PER_HOUR
        powered = forward_max(self.agenda.unit_limit_kw <= 0, ticks) == 0
        wished = calendar.hour == _WARM_HOURS[0] if self.has_pv else favoured
        choices = (wished & powered, (calendar.hour == _NIGHT_HOUR) & powered, powered)
        hour = next((calendar.hour[c.argmax()] for c in choices if c.any()), _NIGHT_HOUR)
        # The run starts just after one, so the last such hour before it counts as that.
        since_s = calendar.local_s - 3600 * hour
        day = since_s // DAY_S - (since_s[0] - 3600 * _DISINFECTION_H) // DAY_S
        return np.asarray((day > 0) & (day % days == 0) & (since_s % DAY_S < ticks * TICK_S))

    def _by_step(self, ticks: Any) -> Any:
        per_step = self.step_s // TICK_S
        return ticks[: len(ticks) // per_step * per_step].reshape(-1, per_step)


def is_sunny(pv_kwh: Any, household_kwh: Any, step_s: int) -> Any:
    """From what the meters have counted in the last step."""
    return (pv_kwh - household_kwh) * 3600 / step_s > SUNNY_KW + 1e-6


class CurveController:
    """Sends the curve's tank temperature and the thermostat's setting; the unit does the rest."""

    horizon_steps = 0

    def __init__(self, curve: HeatingCurve, switches: RuleSchedule | None = None):
        self._curve, self._switches = curve, switches
        self._last: Measurement | None = None

    def decide(
        self,
        measurement: Measurement,
        outlook: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        outdoor_c, zone_c = measurement.outdoor_temp_c, self._curve.zone_temp_c
        sensed = outdoor_c is not None and plausible(outdoor_c)
        targets = Targets(self._curve.tank_temp_c(outdoor_c if sensed else 0), zone_c, None, False)
        if switches := self._switches:
            step = (int(measurement.time.timestamp()) - switches.start_s) // switches.step_s
            sunny = is_sunny(*self._counted_kwh(measurement), switches.step_s)
            targets = switches.targets(step, targets.tank_c, zone_c, sunny)
        self._last = measurement
        return Decision(
            Setpoint(
                tank_temp_c=float(targets.tank_c) if sensed else None,
                zone_temp_c=float(targets.zone_c),
                hot_water_temp_c=targets.hot_water_c and float(targets.hot_water_c),
                heater_kw=0.0 if targets.storing else None,
            )
        )

    def _counted_kwh(self, now: Measurement) -> tuple[float, float]:
        before = self._last or now
        return (
            (now.pv_meter_kwh or 0) - (before.pv_meter_kwh or 0),
            (now.household_meter_kwh or 0) - (before.household_meter_kwh or 0),
        )
