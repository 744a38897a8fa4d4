"""The controller's tuning constants, each with its reason.

None is a parameter of any one house: those come from the scenario. benchmarks/ablation.py changes
them one at a time on the population's tuning seeds, and docs/control.md says how they were chosen.
"""

# The inner loop (`mpc.tracking`, `mpc.ripple`)

ROOM_GAIN, GUARD_GAIN = 5.0, 15.0
"""Flow temperature for each kelvin that the room is off its plan, and below the edge [K/K]."""
MAX_ERROR_K = 0.3
"""The plan is caught up with by at most this much [K]. The rest is left to the next plan."""
CORRECTION_S = (300, 900, 1800)
"""The time between two corrections [s]: the shortest, near the band's edge, and otherwise."""
QUICK_EMITTER_H = 3.0
"""An emitter with less lag [h] gets the shortest, and plans that begin in half hours."""
RIPPLE_H, MAX_RIPPLE_K = 1.5, 0.6
"""A cycle [h], unless the emitter's lag is longer, and the most that it may move the room [K]."""

# The unit (`mpc.actuators`, `mpc.unit_curve`)

CURVE_STD_K = (2.0, 6.0)
"""How wrong a stated curve may be, and an assumed one [K]."""
FLOW_NOISE_K, FLOW_DRIFT_K = 2.0, 0.25
"""An hour's error of the mean flow, and of the curve's level [K]. Eight hours take up a change."""
TRIAL_K = 1.0
"""A new value's flow is uncertain by at most this [K]. The tried range grows by it each hour."""
OWNERS_WRITES = 0.1
"""The share of each budget of writes that is left for changes by hand."""
WRITE_PRICE_K2H = 40.0
"""Scales a write's price. With half of the bucket left, it must spare about 3 K for two hours."""
MOVE_COST = 0.005
"""What plans count for moving the flow, per K², hour between writes and kW/K of heat loss.

It is small: the plan then drops the moves that gain next to nothing, and keeps its writes. Without
a buffer it counts at least an hour, or a quick room would be planned in bursts.
"""
OPEN_GAP_K, WIDE_GAP_K = 0.3, 1.0
"""A room setpoint this far above the room [K] opens the thermostat. More may start the element.

The second is for radiators without a buffer, whose room outruns the first.
"""
CHILLED_H = 2.0
"""A room that stays just below its setpoint this long [h] shows a thermostat that nobody knew."""
NEAR_CAPACITY = 0.7
"""The share of the data sheet's capacity that a unit still gives with defrosting and errors."""
EMITTER_SWING_COST, ROOM_SWING_COST = 0.005, 0.15
"""The share of the cost that each kelvin of swing adds, in the emitter and in the room.

The COP falls by 2.5 % for each kelvin, and a run lies about a fifth of the swing above the mean.
The air swings thrice as far as the mass, and half of that is added to its mean, at 10 % a kelvin.
"""
MAX_SWING_K = 10.0
"""The emitter swings by no more than this [K], whatever a start costs. The COP would plunge."""

# Comfort (`mpc.constraint_tightening`, `mpc.ocp.components`)

MAX_NOISE_K = 0.3
"""The fitted noise adds at most this to the back-off [K]. A slow house's errors are mostly warm."""
RIPPLE_STDS = 2.3
"""The back-off for the room's swing, in standard deviations. Its cycles are not all alike."""
BACKOFF_GAIN = 0.7
"""Its relative rise for each K·h of cold. So one dip costs little, and lasting cold soon ends."""
MAX_BACKOFF_K = 1.5
"""The limit of that rise [K]. Cold beyond that is lack of capacity, which no margin mends."""
ALLOWANCE_SHARE = 0.65
"""The share of the comfort allowance that is aimed at. The rest pays for rises of the back-off."""
EDGE_PENALTY_K_KW = 0.05
"""The penalty at the band's edge, as a share of the cold penalty, over the heat loss [K/kW].

By default that is about eight times what the kelvin-hour saves, so that plans use little of the
back-off.
"""
HELD_SHARE = 0.7
"""The inner loop guards this share of the back-off, so that it does not fight the plan."""
DIP_K = 0.25
"""The full cold penalty starts this far below the band [K], so that noise starts no element."""

# The estimator (`mpc.estimator`). Heat flows are in kelvin: kW over the heat loss coefficient.

TANK_SENSOR_K = 0.3
"""The standard deviation of a tank's sensor, about the tank's mean [K]."""
THROTTLE_NOISE_K = 5.0
"""An hour's error in the heat that leaves a buffer [K]. It is large, so that the sensor decides."""
CLOUDS = (0.6, 1.5)
"""Relative size and time constant [h] of the error in the solar gains."""
EMITTER_ERROR = (0.2, 2000.0)
"""Likewise for the emitter's resistance."""
SENSOR_SUN_K = (0.5, 2000.0)
"""How much more a room sensor may read in full sun [K]. Most are in the shade, a few far off."""
SUN_ERROR = 0.3
"""The relative error of an hour's forecast or mean irradiance, as the sun of one moment."""
JUMP_K = 1.0
"""A room reading this far from its prediction [K] is believed, but teaches the model nothing."""
ERROR_H, RMSE_H = 3.0, 336.0
"""The model is judged by its error over three hours, a plan's usual shift, for two weeks."""
MAX_RMSE_K = 0.5
"""A larger error [K] counts as this, so that one open window does not discredit the model."""

# Doing nothing (`mpc.strategies.left_alone`, `mpc.strategies.sg_ready`)

MIN_GAIN = 0.01
"""A smaller expected gain, as a share of the cost, is within the error of comparing two models."""
GAIN_H = 72.0
"""The gain is averaged over this time [h], so that control does not change hands every day."""
SWITCH_COST_H = 0.006
"""A change of SG-Ready state may cost a start: this times the rated heat, in kWh of electricity."""
MIN_CHARGE_SHARE = 0.5
"""The least hot-water charge that pays for a start, as a share of the unit's hysteresis."""
