"""The one error that heatshift raises on purpose."""


class HeatshiftError(Exception):
    """Something that the user can put right. The message names the cause and the remedy."""


class NoDataError(HeatshiftError):
    """A reply is in order, and holds nothing for the period."""
