"""The closed loop over a period: plants, strategies, the baseline and scores."""
