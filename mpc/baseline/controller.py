"""The `curve` strategy: a weather-compensated heating curve with a room thermostat.

It includes what a good installer sets beside the curve: time switches, and a rule for PV.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building import Home, Measurement, Setpoint
from building.heating_curve import HeatingCurve
from building.schedules import OWN_WARM_UP_K_PER_H, TICKS_PER_HOUR, Schedules
from building.signals import change_of
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, Flags, Integers, forward_max
from mpc.baseline.time_switch import TimeSwitch, hours_to_rise
from mpc.interface import Decision, HorizonData, plausible_reading

SUNNY_KW = 1.0
"""A PV surplus above this raises the setpoints [kW]."""
ROOM_SHARE_OF_LIFT = 0.2
"""The zone's setpoint is raised by this share of the tank's lift, within the comfort band."""
_CHEAP, _MAX_DEARNESS = -0.75, 1.5
_BEFORE_BLOCK_H = 2
_WARM_HOURS = (13, 14)
_NIGHT_HOUR = _DISINFECTION_H = 2
_METERS = "pv_meter_kwh", "household_meter_kwh"


@dataclass(frozen=True)
class RuleSettings:
    """The tunable settings of the baseline's rules.

    Attributes
    ----------
    warm_up_k_per_h
        Slope of the ramp before each rise of the band [K/h]. A slow one leaves little setback.
    cheap_lift_k
        Rise of the tank's setpoint in a usual day's cheapest hour, and before a block [K].
    dear_drop_k
        Its fall in a usual day's dearest hour [K]. Other hours get their share of either.
    solar_lift_k
        Rise of the tank's setpoint while PV has a surplus [K].
    hot_water_lift_k
        Rise of the hot water's setpoint at both times, or in the early afternoon if the home has
        neither [K].
    room_influence
        Rise of the tank's setpoint for each kelvin that the room is below its own [K/K]. The unit
        applies it, at every tick.
    devices
        The settings of the devices' own rules, as pairs of "section.name" and a value.
    """

    warm_up_k_per_h: float = OWN_WARM_UP_K_PER_H
    cheap_lift_k: float = 0.0
    dear_drop_k: float = 0.0
    solar_lift_k: float = 0.0
    hot_water_lift_k: float = 0.0
    room_influence: float = 0.0
    devices: tuple[tuple[str, float], ...] = ()
    heating: TimeSwitch | None = None
    cooling: TimeSwitch | None = None

    @classmethod
    def of(cls, **values: Any) -> "RuleSettings":
        """Make settings from values by name. A name with a dot is a device's."""
        devices = tuple((name, value) for name, value in values.items() if "." in name)
        return cls(**{n: v for n, v in values.items() if "." not in n}, devices=devices)

    def of_device(self, section: str) -> dict[str, float]:
        """Return the settings of one device's rule, by their own names."""
        prefix = f"{section}."
        return {n.removeprefix(prefix): value for n, value in self.devices if n.startswith(prefix)}

    def device_orders(self, home: Home, outdoor_c: Any) -> dict[str, Any]:
        """Return the devices' orders at outdoor temperatures [°C], with NaN for none."""
        return {
            name: values
            for section, device in home.devices.items()
            for name, values in device.baseline_orders(self.of_device(section), outdoor_c).items()
        }


class Targets(NamedTuple):
    """The baseline's setpoints: numbers for one step, or arrays for many.

    While it is `storing`, the element is locked out: heat at a COP of 1 is not worth storing.
    """

    tank_c: Any
    zone_c: Any
    hot_water_c: Any
    storing: Any
    cooling_c: Any = None


@dataclass(frozen=True)
class RuleSchedule:
    """The time switches of a period, with an array entry for each control step.

    `zone_k` and `tank_k` are the setpoints' offsets for setbacks and ramps. `dearness` is −1 before
    a block. The hot water's lift applies where it is `hot_water_favoured`.
    """

    home: Home
    rules: RuleSettings
    start_s: int
    step_s: int
    zone_k: Array
    tank_k: Array
    zone_max_c: Array
    dearness: Array
    hot_water_min_c: Array
    hot_water_favoured: Flags
    disinfecting: Flags
    zone_min_c: Array

    @cached_property
    def _to_rise_h(self) -> Array:
        return hours_to_rise(self.dearness, self.step_s / 3600)

    def targets(self, steps: Any, tank_c: Any, zone_c: float, sunny: Any) -> Targets:
        """Apply the rules to the heating curve's setpoints.

        `steps` is one control step or several, and `sunny` says where PV has a surplus.
        """
        rules, hot_water, hot_water_c = self.rules, self.home.hot_water, None
        dearness = self.dearness[steps]
        lift_k = np.maximum(-rules.cheap_lift_k * dearness, rules.solar_lift_k * sunny)
        drop_k = rules.dear_drop_k * np.maximum(dearness, 0) * (lift_k == 0)
        if self.home.has_hot_water:
            raised = rules.hot_water_lift_k * (self.hot_water_favoured[steps] | sunny)
            hot_water_c = np.maximum(
                hot_water.target_c(self.hot_water_min_c[steps], raised),
                hot_water.legionella_temp_c * self.disinfecting[steps],
            )
        zone_c = zone_c + self.zone_k[steps]
        headroom_k = np.maximum(self.zone_max_c[steps] - zone_c, 0)
        zone_c = zone_c + np.minimum(ROOM_SHARE_OF_LIFT * lift_k, headroom_k)
        tank_c = np.maximum(tank_c + self.tank_k[steps] + lift_k - drop_k, 0)
        targets = Targets(tank_c, zone_c, hot_water_c, lift_k > 0)
        if rules.heating:
            inside_k = rules.heating.inside_k(self._to_rise_h[steps], sunny)
            targets = targets._replace(zone_c=self.zone_min_c[steps] + inside_k)
        if rules.cooling:
            inside_k = rules.cooling.inside_k(self._to_rise_h[steps], sunny)
            targets = targets._replace(cooling_c=self.zone_max_c[steps] - inside_k)
        return targets


@dataclass(frozen=True)
class RuleInputs:
    """What an installer knows when setting the time switches.

    `schedules` and `dearness`, from `dearness_of`, have an entry for each five-minute tick.
    """

    home: Home
    schedules: Schedules
    dearness: Array
    has_pv: bool
    step_s: int

    @property
    def has_setbacks(self) -> bool:
        """Whether the lower comfort limit varies over the period."""
        return bool(np.ptp(self.schedules.zone_min_c))

    @cached_property
    def before_blocks(self) -> Flags:
        """The ticks in which heat is stored for a block."""
        blocked = self.schedules.unit_limit_kw <= 0
        return np.asarray(forward_max(blocked, _BEFORE_BLOCK_H * TICKS_PER_HOUR) > 0)

    @property
    def favoured(self) -> Flags:
        """The ticks in which it pays to charge a tank: the cheapest, and those before a block."""
        return (self.dearness < _CHEAP) | self.before_blocks

    def rule_schedule(self, rules: RuleSettings) -> RuleSchedule:
        """Return the time switches that these settings give."""
        home, schedules, favoured = self.home, self.schedules, self.favoured
        zone_c = self._by_step(schedules.warm_up_c(rules.warm_up_k_per_h)).max(axis=1)
        zone_k, rise_k = zone_c - schedules.zone_min_c.max(), np.diff(zone_c, append=zone_c[-1])
        # The tank leads the room by what the house needs at that temperature, and to climb.
        mass_kwh_k = home.house.mass_kwh_k + home.emitter.capacity_kwh_k
        extra_kw = home.house.heat_loss_kw_k * zone_k
        extra_kw += mass_kwh_k * np.maximum(rise_k, 0) * 3600 / self.step_s
        hour = schedules.time_grid.hour
        for_hot_water = favoured if favoured.any() or self.has_pv else np.isin(hour, _WARM_HOURS)
        return RuleSchedule(
            home,
            rules,
            int(schedules.time_grid.utc_s[0]),
            self.step_s,
            zone_k,
            zone_k + extra_kw * home.emitter.resistance_k_kw,
            self._by_step(schedules.zone_max_c).min(axis=1),
            self._by_step(np.where(self.before_blocks, -1, self.dearness)).min(axis=1),
            self._by_step(schedules.hot_water_early_min_c()).max(axis=1),
            self._by_step(for_hot_water).any(axis=1),
            self._by_step(self._disinfecting(for_hot_water)).any(axis=1),
            zone_c,
        )

    def _disinfecting(self, favoured: Flags) -> Flags:
        """Flag disinfections: at 13:00 with PV, or else in the first favoured unblocked hour.

        They come at their interval, and on the last day before each return from a holiday.
        """
        grid, days = self.schedules.time_grid, self.home.hot_water.legionella_days
        if not days:
            return np.zeros(len(grid), dtype=bool)
        ticks = _DISINFECTION_H * TICKS_PER_HOUR
        powered = forward_max(self.schedules.unit_limit_kw <= 0, ticks) == 0
        preferred = grid.hour == _WARM_HOURS[0] if self.has_pv else favoured
        choices = (preferred & powered, (grid.hour == _NIGHT_HOUR) & powered, powered)
        hour = next((grid.hour[c.argmax()] for c in choices if c.any()), _NIGHT_HOUR)
        # The run starts just after one, so the last such hour before it counts as that.
        since_s = grid.local_s - 3600 * hour
        day = since_s // DAY_S - (since_s[0] - 3600 * _DISINFECTION_H) // DAY_S
        is_due = (day > 0) & (day % days == 0)
        returns = np.diff(self.schedules.away.astype(int), prepend=0) < 0
        is_due |= np.isin(day, (day - (since_s % DAY_S < ticks * TICK_S))[returns])
        return np.asarray(is_due & (since_s % DAY_S < ticks * TICK_S))

    def _by_step(self, ticks: Any) -> Any:
        per_step = self.step_s // TICK_S
        return ticks[: len(ticks) // per_step * per_step].reshape(-1, per_step)


def dearness_of(price: Array, day: Integers, is_known_ahead: bool) -> Array:
    """Return each price's departure from its day's mean.

    It is −1 in the cheapest hour of a usual day with any difference, and 1 in the dearest. Where a
    day's prices are not known at its start, the last day's mean is taken.
    """
    _, firsts, number, counts = np.unique(day, True, True, True)
    means = np.add.reduceat(price, firsts) / counts
    above = (price - means[np.maximum(number - (not is_known_ahead), 0)]).round(12)
    for sign in (-1, 1):
        if (extremes := np.maximum.reduceat(sign * above, firsts).clip(0)).any():
            above[sign * above > 0] /= np.median(extremes[extremes > 0])
    return np.asarray(above.clip(-_MAX_DEARNESS, _MAX_DEARNESS))


def is_sunny(pv_kwh: Any, household_kwh: Any, step_s: int) -> Any:
    """Return whether the meters' counts over a step of `step_s` [s] show a PV surplus."""
    return (pv_kwh - household_kwh) * 3600 / step_s > SUNNY_KW + 1e-6


class LeftAloneController:
    """Sends nothing, so the unit runs on its own settings, as it did before heatshift."""

    horizon_steps = 0

    def decide(
        self,
        measurement: Measurement,
        ahead: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """Return an empty setpoint."""
        return Decision(Setpoint())


class CurveController:
    """Sends the curve's tank temperature and the thermostat's setting; the unit does the rest.

    A `room_influence` of None leaves that as it is set in the unit.
    """

    horizon_steps = 0

    def __init__(
        self,
        curve: HeatingCurve,
        rule_schedule: RuleSchedule | None = None,
        room_influence: float | None = None,
    ):
        self._curve, self._rule_schedule = curve, rule_schedule
        self._room_influence = room_influence
        self._last: Measurement | None = None

    def decide(
        self,
        measurement: Measurement,
        ahead: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """Return the setpoints for the measured outdoor temperature. No forecast is used."""
        outdoor_c, zone_c = plausible_reading(measurement.outdoor_temp_c), self._curve.zone_temp_c
        tank_c = self._curve.tank_temp_c(0 if outdoor_c is None else outdoor_c)
        targets, orders = Targets(tank_c, zone_c, None, False), dict[str, Any]()
        if rule_schedule := self._rule_schedule:
            since_s = int(measurement.time.timestamp()) - rule_schedule.start_s
            step = since_s // rule_schedule.step_s
            kwh = [change_of(n, self._last or measurement, measurement) or 0 for n in _METERS]
            sunny = is_sunny(kwh[0], kwh[1], rule_schedule.step_s)
            targets = rule_schedule.targets(step, targets.tank_c, zone_c, sunny)
            if outdoor_c is not None:
                orders = rule_schedule.rules.device_orders(rule_schedule.home, outdoor_c)
        if targets.cooling_c is not None:
            orders["cooling_temp_c"] = float(targets.cooling_c)
        self._last = measurement
        return Decision(
            Setpoint(
                tank_temp_c=None if outdoor_c is None else float(targets.tank_c),
                zone_temp_c=float(targets.zone_c),
                hot_water_temp_c=targets.hot_water_c and float(targets.hot_water_c),
                heater_kw=0.0 if targets.storing else None,
                room_influence=self._room_influence,
                **{name: value for name, value in orders.items() if not np.isnan(value)},
            )
        )
