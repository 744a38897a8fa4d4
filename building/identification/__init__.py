"""Grey-box identification of a house's RC network from measurements.

`model_structures` lists the candidate networks, and `kalman` gives the likelihood of a `dataset`
under each. `fitting` maximises the posterior, and `model_selection` chooses a structure by
cross-validation of its `predictions`. `uncertainty` reports confidence intervals, `heat_source`
corrects the heat pump's data sheet, and `model_update` turns a fit into the controller's model.
"""
