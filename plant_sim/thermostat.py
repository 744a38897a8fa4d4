"""The room thermostat of a unit that modulates by the room alone."""

from building import Home
from building.symbolic import Expr, clip

_BAND_K, _RESET_H = 2.0, 0.5


def modulate(
    home: Home, error_k: Expr, integral_kw: Expr, capacity_kw: Expr, hours: float
) -> tuple[Expr, Expr]:
    """Return the output of a PI controller, and its integral after a tick [kW].

    The proportional band is 2 K, or wider if the room's air is so light that the loop would swing.
    """
    gain_kw_k = min(home.heat_pump.rated_kw / _BAND_K, 0.7 * home.house.capacity_kwh_k / hours)
    after_kw = clip(integral_kw + gain_kw_k * error_k * hours / _RESET_H, 0, capacity_kw)
    return clip(integral_kw + gain_kw_k * error_k, 0, capacity_kw), after_kw
