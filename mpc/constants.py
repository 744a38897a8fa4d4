"""The controller's tuning constants, each with its reason.

None is a parameter of any one house: those come from the scenario. benchmarks/ablation.py changes
them one at a time on the population's tuning seeds, and docs/control.md says how they were chosen.
"""

# The inner loop (`mpc.actuation.tracking`)

ROOM_GAIN = 5.0
"""Flow temperature for each kelvin that the room is off its plan [K/K]."""
GUARD_GAIN = 15.0
"""And for each that it is below the band's edge, whatever the plan says [K/K]."""
INTEGRAL_H = 12.0
"""Integral time [h]. It is well above a screed's lag and a compressor's cycle."""
MAX_ERROR_K = 0.3
"""The plan is caught up with by at most this much [K]. The rest is left to the next plan."""
MAX_INTEGRAL_K = 15.0
"""The integrator's limit [K]: more than any curve that heats a house at all is wrong by."""
CORRECTION_S = (300, 900, 1800)
"""The time between two corrections [s]: the shortest, near the band's edge, and otherwise."""
QUICK_EMITTER_H = 3.0
"""An emitter with less lag [h] gets the shortest, as a cycling compressor does."""
IDLE_K = 2.0
"""An unheated room this far above the band's edge [K] needs no correction until the next plan."""
NEAR_EDGE_K = 0.2
"""A room within this of the edge that the inner loop guards [K] may pass it within half an hour."""
RESTING_K = 4.0
"""A flow or a thermostat this far below the band [K] gives no heat, so none is set lower."""
DEAD_BAND_K = 4.0
"""The change of flow temperature that is worth a field's last write [K]."""
MOVE_COST = 0.005
"""What plans count for moving the flow, per K², hour between writes and kW/K of heat loss.

It is small: the plan then drops the moves that gain next to nothing, and keeps its writes. Without
a buffer it counts at least an hour, or a quick room would be planned in bursts.
"""
OPEN_GAP_K = 0.3
"""A room setpoint this far above the room [K] opens the thermostat, but starts no element."""
WIDE_GAP_K = 1.0
"""The same for radiators without a buffer [K], whose room outruns the smaller gap.

A thermostat that closes would stop the compressor. The flow then rises slowly enough to start no
element.
"""
NEAR_CAPACITY = 0.7
"""The share of the data sheet's capacity that a unit still gives with defrosting and errors."""

# Cycling (`mpc.actuation.cycling`)

EMITTER_SWING_COST = 0.005
"""The share of the cost that each kelvin of swing in the emitter adds.

The COP falls by 2.5 % for each kelvin, and a run lies about a fifth of the swing above the mean.
"""
MAX_SWING_K = 10.0
"""The emitter swings by no more than this [K], whatever a start costs. The COP would plunge."""
ROOM_SWING_COST = 0.05
"""The same share for the room. Half of its swing is added to its mean, at 10 % for each kelvin."""

# Comfort (`mpc.constraint_tightening`, `mpc.ocp.components`)

BACKOFF_STDS, MAX_PRIOR_K = 2.5, 0.3
"""Before any violation the back-off is this many prediction errors, up to this size [K]."""
START_UP = (0.1, 72.0)
"""A further back-off while the estimator learns a new house, and its time constant [h].

It is in kelvin for each hour of the emitter's lag, since a screed answers errors late.
"""
MAX_LAG_H = 5.0
"""An emitter's lag counts up to that of a screed [h]. A longer one is a fit's error."""
BACKOFF_GAIN = 0.25
"""Its rise for each K·h of cold [K per K·h]. A cold night then costs about 1 % for two weeks."""
MAX_BACKOFF_K = 1.5
"""The limit of that rise [K]. Cold beyond that is lack of capacity, which no margin mends."""
ALLOWANCE_SHARE = 0.6
"""The share of the comfort allowance that is aimed at. The rest pays for rises of the back-off."""
EDGE_PENALTY_K_KW = 0.05
"""The penalty at the band's edge, as a share of the cold penalty, over the heat loss [K/kW].

By default that is about eight times what the kelvin-hour saves, so that plans use the upper part
of the back-off and seldom all of it.
"""
HELD_SHARE = 0.6
"""The inner loop holds this share of the back-off, and plans seldom use more than the rest."""
DIP_K = 0.25
"""The full cold penalty starts this far below the band [K], so that noise starts no element."""
RESERVE_PRICE = 0.15
"""What plans add for a kWh of heat beyond `NEAR_CAPACITY` [kWh of electricity].

It exceeds the usual gain from shifting heat, so a small heat pump keeps a reserve to catch up with.
It does not apply to the first hour.
"""

# The estimator (`mpc.estimator`). Heat flows are in kelvin: kW over the heat loss coefficient.

TANK_SENSOR_K = 0.3
"""The standard deviation of a tank's sensor, about the tank's mean [K]."""
THROTTLE_NOISE_K = 5.0
"""An hour's error in the heat that leaves a buffer [K]. It is large, so that the sensor decides."""
CLOUDS = (0.4, 3.0)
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
MIN_CHARGE_SHARE = (0.8, 0.3)
"""The least hot-water charge, as a share of the unit's hysteresis: at rest, and while it heats.

The first pays for a start. The second needs none, and spares one in the next rest.
"""
