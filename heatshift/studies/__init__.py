"""Studies: many runs or fits, and the reports on them. `heatshift.studies.api` is the way in."""
