"""The OCP in the cooling season: no heat for the house, and the band's upper edge binds."""

import casadi

from building.symbolic import minimum
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.components import ECONOMIC, Component, soft_limit

_HESSIAN_WEIGHT = 1e-4


def cooling(ocp: OcpBuilder) -> None:
    """Add the cooling Q_c: 0 ≤ Q_c ≤ Q_max, at the cost p P(Q_c).

    A solve gives the sink's temperature for Q_max and P, so that they are linear. Water must not
    get cooler than ``min_flow_c``.
    """
    home, sink = ocp.home, ocp.roles.sink
    temps_c = home.heat_pump, ocp.parameter("source_temp_c"), ocp.parameter("cooled_temp_c")
    full_kw, per_kw = home.cooling.capacity_kw(*temps_c), home.cooling.electricity_per_kw(*temps_c)
    cooling_kw = ocp.variable("cooling_kw")
    ocp.add_heat(sink, -cooling_kw)
    ocp.add_compressor_share(cooling_kw / full_kw)
    ocp.add_power("cooling", cooling_kw * per_kw, ocp.parameter("price"))
    ocp.add_hessian_term(cooling_kw, _HESSIAN_WEIGHT)
    ocp.add_output("electricity_per_cooling", per_kw)
    ocp.blockable.append("cooling_kw")
    for name in ("hp_heat_kw", "heater_kw"):
        ocp.tighten_upper_bound(name, 1e-6)
    if not home.heats_air:
        lowest_c = minimum(ocp.parameter("min_flow_c"), casadi.mmin(ocp.start_c))
        below_k = lowest_c - ocp.temp_c(sink)
        ocp.subject_to(ocp.relax("below_dew_k", below_k, 10 * ocp.parameter("cold_penalty")) <= 0)


def comfort_cooled(ocp: OcpBuilder) -> None:
    """Add the upper comfort limit, with a back-off and a reserve as the lower one has."""
    soft_limit(ocp, -ocp.parameter("cooled_max_c"), -ocp.temp_c(ocp.roles.zone), "warm_")


COOLING: tuple[Component, ...] = (*ECONOMIC, cooling, comfort_cooled)
