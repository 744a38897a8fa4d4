"""The `curve` strategy: a weather-compensated heating curve with a room thermostat."""

from building import Measurement, Setpoint
from building.heating_curve import HeatingCurve
from mpc.controller import Decision, Outlook
from mpc.estimator import plausible


class CurveController:
    """Sends the curve's tank temperature and the thermostat's setting; the unit does the rest."""

    horizon_steps = 0

    def __init__(self, curve: HeatingCurve):
        self._curve = curve

    def decide(
        self, measurement: Measurement, outlook: Outlook | None, past_ghi_w_m2: float | None = None
    ) -> Decision:
        outdoor_c, tank_temp_c = measurement.outdoor_temp_c, None
        if outdoor_c is not None and plausible(outdoor_c):
            tank_temp_c = float(self._curve.tank_temp_c(outdoor_c))
        return Decision(Setpoint(tank_temp_c=tank_temp_c, zone_temp_c=self._curve.zone_temp_c))
