"""`heatshift serve`: the control step on the wall clock, unattended.

`main` starts it. To follow one step, read `loop.control_loop` (when a cycle runs), `loop.cycle`
(what it does), `loop.decisions` (when it plans) and `loop.delivery` (how a setpoint is sent).
"""
