"""Setpoints and times in an owner's words."""

from datetime import datetime
from zoneinfo import ZoneInfo

from building import Setpoint

_FIELDS = {
    "hp_heat_kw": "{:.1f} kW of heat",
    "tank_temp_c": "a flow of {:.0f} °C",
    "curve_offset_k": "a curve offset of {:+g}",
    "sg_ready": "the SG-Ready state “{}”",
    "zone_temp_c": "{:.1f} °C for the room",
    "cooling_temp_c": "cooling to {:.1f} °C",
    "hot_water_temp_c": "{:.0f} °C for hot water",
    "max_power_kw": "at most {:.1f} kW of electricity",
}


def setpoint_text(setpoint: Setpoint) -> str:
    """What an owner could find on the unit's display; empty if nothing is set."""
    values = vars(setpoint)
    parts = [form.format(values[n]) for n, form in _FIELDS.items() if values[n] is not None]
    parts += ["the backup heater on"] * bool(setpoint.heater_kw)
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def time_text(time_s: float, now_s: float, zone: ZoneInfo) -> str:
    """A local time, with its day unless that is today."""
    then, now = (datetime.fromtimestamp(s, zone) for s in (time_s, now_s))
    day = {0: "", 1: " tomorrow", -1: " yesterday"}.get((then.date() - now.date()).days)
    return f"{then:%H:%M}{f' on {then:%a} {then.day} {then:%b}' if day is None else day}"
