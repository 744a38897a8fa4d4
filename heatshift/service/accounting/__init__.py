"""Costs, the week's statistics, the trial and the estimate of the saving."""
