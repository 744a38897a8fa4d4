"""The `curve` strategy: a weather-compensated heating curve with a room thermostat."""

from building import Measurement, Setpoint
from building.heating_curve import HeatingCurve
from mpc.controller import Decision, Outlook
from mpc.estimator import plausible
from mpc.programme import Switches, Targets, is_sunny


class CurveController:
    """Sends the curve's tank temperature and the thermostat's setting; the unit does the rest."""

    horizon_steps = 0

    def __init__(self, curve: HeatingCurve, switches: Switches | None = None):
        self._curve, self._switches = curve, switches
        self._last: Measurement | None = None

    def decide(
        self, measurement: Measurement, outlook: Outlook | None, past_ghi_w_m2: float | None = None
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
