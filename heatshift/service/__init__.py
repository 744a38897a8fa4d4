"""`heatshift serve`: the control step on the wall clock, unattended.

To follow one step, read `main` (when a cycle runs), `cycle` (what it does), `sensors` (which
readings are trusted), `controller` (the decision) and `delivery` (how it reaches the plant).
"""
