"""Grey-box identification of a house's RC network from measurements.

`model_structures` lists the candidate networks, and `kalman` gives the likelihood of a `dataset`
under each. `fitting` maximises the posterior, and `model_selection` chooses a structure by
cross-validation of its `predictions`. `uncertainty` reports confidence intervals, and
`unlogged_heat` finds heat that no meter saw. `heat_source` fits the heat pump and `emitter_fit` the
emitter, both by `regression`. `model_update` turns all of it into the controller's model.
"""
