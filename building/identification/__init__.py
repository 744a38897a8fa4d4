"""Grey-box identification of the controller's model from measurements.

`parameters` lists what is fitted, with its priors, and `kalman` gives the likelihood of a `dataset`
under the home that they describe. `fitting` maximises the posterior. `house_fit` runs that fit,
with `unlogged_heat` for what no meter saw, and `estimates` says what the log determines.
`heat_source` fits the heat pump and `unit_fit` its onboard control, both by `regression`.
`model_update` decides whether a new fit replaces the model in use.
"""
