"""A house that is heated by air: the heat that it needs, and where its elements set in."""

import numpy as np

from building.home import Heater, Home
from building.identification.dataset import Dataset
from building.identification.heat_source import heat_by_data_sheet_kw
from building.identification.parameters import irradiance_w_m2
from building.identification.regression import block_means
from building.symbolic import Array

_SHARES = 0.9 ** np.arange(20)
_MIN_DAYS, _MIN_GAIN = 7, 0.9


def compressor_and_elements(
    dataset: Dataset, electricity_kw: Array, home: Home
) -> tuple[float, float] | None:
    """Return `heat_pump.scale` and the elements' power [kW], if the electricity shows elements.

    A day's heat is linear in the weather. Elements that are taken for the compressor bend that
    line, so the size is the one that leaves it straightest. The home's unit must be large enough
    to have drawn all of the electricity.
    """
    means = block_means(dataset.is_complete & (dataset.heat_kw >= 0), dataset.rows_in(24))
    colder_k = means(dataset.zone_temp_c - dataset.outdoor_temp_c)
    if len(colder_k) < _MIN_DAYS:
        return None
    terms = np.column_stack([colder_k**0, colder_k, means(irradiance_w_m2(dataset, home))])
    heater, scales = Heater(power_kw=1000), home.heat_pump.scale * _SHARES

    def misfit(scale: float) -> float:
        pump = home.heat_pump.model_copy(update={"scale": scale})
        sized = home.model_copy(update={"heat_pump": pump, "heater": heater})
        heat_kw = means(heat_by_data_sheet_kw(dataset, electricity_kw, sized))
        errors_kw = heat_kw - terms @ np.linalg.lstsq(terms, heat_kw)[0]
        return float(errors_kw.std() / (heat_kw.std() + 1e-9))

    misfits = np.array([misfit(scale) for scale in scales.tolist()])
    if not misfits.min() < _MIN_GAIN * misfits[0]:
        return None
    best = int(misfits.argmin())
    peak_kw = float(np.nanmax(electricity_kw))
    return round(float(scales[best]), 2), float(np.ceil(peak_kw * (1 - _SHARES[best])))


def heat_to_follow_kw(dataset: Dataset, home: Home) -> Array:
    """Return the heat that takes the model's room to the logged one in each step [kW].

    It is negative only where the home cools. After a gap, the wall starts from its steady state.
    """
    network, house = home.network(), home.house
    step, zone = network.discretise(dataset.step_h), network.index(network.roles.zone)
    gains_kw = house.gains_kw(home.site, dataset.times_s, irradiance_w_m2(dataset, home))
    heat_kw, temps_c = np.full(len(dataset), np.nan), np.full(len(network.nodes), np.nan)
    per_kw, least_kw = step.end.to_inputs[:, zone], -np.inf if home.heat_pump.cools else 0.0
    for row, outdoor_c in enumerate(dataset.outdoor_temp_c[:-1].tolist()):
        now_c, next_c = dataset.zone_temp_c[row : row + 2].tolist()
        if np.isnan(temps_c).any():
            temps_c = network.state(home.settled_temps_c(now_c, now_c, outdoor_c))
        gains = house.by_node_kw(gains_kw[0][row], gains_kw[1][row])
        temps_c = step.end(temps_c, network.inputs(**gains, outdoor=outdoor_c))
        heat_kw[row] = np.maximum((next_c - temps_c[zone]) / per_kw[zone], least_kw)
        temps_c = temps_c + per_kw * heat_kw[row]
    return heat_kw
