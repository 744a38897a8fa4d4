"""Turn a step of a plan into a setpoint."""

from dataclasses import replace

from building import Home, Setpoint
from building.heating_curve import THERMOSTAT_BAND_K
from mpc.planner import Schedule

NEGLIGIBLE_KW = 0.005
_FULL_FLOW_TOLERANCE_KW = 0.01
_KEEP_RUNNING_SHARE = 0.35
_START_SHARE = 0.65


def setpoint_of(home: Home, schedule: Schedule, step: int) -> Setpoint:
    """The thermostat's setting goes along with the floor's heat, for plants that ignore that."""

    def power_kw(name: str) -> float:
        planned_kw = float(schedule[name][step])
        return round(planned_kw, 4) if planned_kw > NEGLIGIBLE_KW else 0.0

    emitter_kw, zone_c = power_kw("emitter_kw"), float(schedule["zone_temp_c"][step])
    full_kw = float(schedule["full_flow_kw"][step])
    if emitter_kw > 0 and full_kw - emitter_kw < _FULL_FLOW_TOLERANCE_KW:
        # At full flow the heat follows the tank's temperature, which a fixed figure would cut off.
        limit_kw, thermostat_c = None, zone_c + 2 * THERMOSTAT_BAND_K
    else:
        share = emitter_kw / full_kw if emitter_kw > 0 else 0.0
        limit_kw, thermostat_c = emitter_kw, zone_c + (share - 0.5) * THERMOSTAT_BAND_K
    return Setpoint(
        hp_heat_kw=power_kw("hp_heat_kw"),
        heater_kw=min(power_kw("heater_kw"), home.heater.power_kw),
        emitter_kw=limit_kw,
        zone_temp_c=round(thermostat_c, 2),
    )


def within_modulation(
    home: Home, setpoint: Setpoint, capacity_kw: float, running: bool
) -> Setpoint:
    """Round a heat below the compressor's least to that or to nothing, leaning to how it is now.

    The unit would otherwise cycle within the step. The next plan makes up the difference.
    """
    least_kw = home.heat_pump.min_modulation * capacity_kw
    if not setpoint.hp_heat_kw or setpoint.hp_heat_kw >= least_kw:
        return setpoint
    runs = setpoint.hp_heat_kw > least_kw * (_KEEP_RUNNING_SHARE if running else _START_SHARE)
    return replace(setpoint, hp_heat_kw=round(least_kw, 4) if runs else 0.0)
