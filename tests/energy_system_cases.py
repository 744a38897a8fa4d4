"""Small heat networks and households that can be solved by hand."""

import numpy as np

from heatshift.studies.energy_system.district.cases import DistrictCase, DistrictVariant
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.district.study import DispatchJob
from heatshift.studies.energy_system.fleet.households import Loads, SharedInputs, Stores
from heatshift.studies.energy_system.fleet.settings import FleetScenario
from heatshift.studies.energy_system.inputs import load_study, load_study_inputs

from support import START_S

FUELS = {"cheap": {"price_per_mwh": 10}, "dear": {"price_per_mwh": 50}}
STORE = {"capacity_mwh": 100, "loading_mw": 100, "unloading_mw": 100}
PUMP = {
    "source": "river",
    "compressor_mw": 2,
    "cop": 3,
    "rated_c": [10, 90, 55],
    "refrigerant": "butane",
}


CHP = {"efficiency": 0.5, "electric_efficiency": 0.4}


def two_boilers(
    demand, cheap=None, store=None, mode=None, spot=0, temps_c=(10, 90, 55), **settings
):
    """Two boilers of 10 MW, whose heat costs 10 and 50. Electricity costs 30 more than spot."""
    boiler = {"capacity_mw": 10, "efficiency": 1}
    units = {"cheap": boiler | {"fuel": "cheap"} | (cheap or {}), "dear": boiler | {"fuel": "dear"}}
    parts = {"units": units, "fuels": FUELS, "heat_pumps": {"river": PUMP}}
    parts |= {"years": {"2016": {"co2_per_t": 0}}, "store": store and STORE | store}
    changes = {f"district.{key}": value for key, value in (parts | settings).items()}
    district, spot = (
        load_study(DistrictScenario, None, changes).district,
        np.zeros(len(demand)) + spot,
    )
    variant = DistrictVariant("2016", bool(store), "river" if mode else "none", mode)
    temps_c = np.array([0 * spot + row for row in temps_c])
    return DistrictCase(
        district, variant, START_S, 1.0, np.array(demand, float), spot + 30, spot, temps_c
    )


def solve_two_boilers(*arguments, **more):
    return DispatchJob(two_boilers(*arguments, **more))()


def one_household(demand, residual=0.0, heating=0.0, heat_pump=False):
    """Two stores of 4 kWh without losses, empty at first, with 3 kWh a step of power."""
    stores = Stores(*(np.full((2, 1), v) for v in (4.0, 3.0, 0.0, 1.0, 0.0)), np.array([heat_pump]))
    water, heating, residual = (np.zeros(len(demand)) + v for v in (demand, heating, residual))
    demand_kwh = np.column_stack([water, heating])[..., None]
    return stores, Loads(residual[:, None], demand_kwh, np.ones_like(demand_kwh))


def shared_inputs_of(files, **settings):
    scenario = load_study(FleetScenario, None, {"data": files} | settings)
    return SharedInputs.of(scenario, load_study_inputs(scenario))
