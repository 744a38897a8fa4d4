"""The battery under its inverter's rule of self-consumption, within the bounds of an order."""

from building import Home
from building.symbolic import clip, maximum, minimum
from plant_sim.tick import DevicePhysics


class Physics(DevicePhysics):
    """See `building.battery.Battery`."""

    @staticmethod
    def first_state(home: Home) -> dict[str, float]:
        """Return the state of charge, at the reserve."""
        return {"battery_soc_pct": home.battery.reserve_pct}

    def settle(self) -> None:
        """Take up the home's surplus or cover its load, as far as orders and limits allow."""
        tick, battery, eta = self.tick, self.home.battery, self.home.battery.one_way_efficiency
        heating_kw, soc_pct = tick.rates_kw["electricity_kwh"], tick.state["battery_soc_pct"]
        surplus_kw = -tick.inputs["residual_load_kw"] - heating_kw
        kw_per_pct = battery.capacity_kwh / 100 / tick.hours
        source_kw = tick.inputs["spare_import_kw"] - heating_kw
        most_kw = maximum(source_kw if battery.charges_from_grid else surplus_kw, 0)
        most_kw = minimum(most_kw, (100 - soc_pct) * kw_per_pct / eta)
        least_kw = -maximum(soc_pct - battery.reserve_pct, 0) * kw_per_pct * eta
        if not battery.exports:
            least_kw = maximum(least_kw, minimum(surplus_kw, 0))
        power_kw = clip(surplus_kw, tick.order("battery_min_kw"), tick.order("battery_max_kw"))
        power_kw = clip(clip(power_kw, least_kw, most_kw), -battery.power_kw, battery.power_kw)
        charge_kw, discharge_kw = maximum(power_kw, 0), maximum(-power_kw, 0)
        tick.rates_kw["battery_charge_kwh"] = charge_kw
        tick.rates_kw["battery_discharge_kwh"] = discharge_kw
        soc_pct += (eta * charge_kw - discharge_kw / eta) / kw_per_pct
        tick.after["battery_soc_pct"] = clip(soc_pct, 0, 100)
