"""The objects that the service's threads share."""

from pathlib import Path

from heatshift.scenario.model import Scenario
from heatshift.service.accounting.costs import CostTracker
from heatshift.service.accounting.statistics import Review
from heatshift.service.alarms import Alarms
from heatshift.service.clock import ServiceClock
from heatshift.service.feeds.forecasts import CachedForecaster
from heatshift.service.loop.identification import OnlineIdentification
from heatshift.service.owner.overrides import Overrides
from heatshift.service.owner.settings import BandSetting
from heatshift.service.store.database import StateKey, Store
from heatshift.service.store.history import History
from plant_sim.settings import PlantSettings


class ServiceContext:
    """The shared objects, restored from the service's database.

    Parameters
    ----------
    scenario
        The scenario as the user configured it.
    folder
        The folder of the database (`--state`).
    """

    def __init__(self, scenario: Scenario, folder: Path):
        # [plant] describes the simulator, and must not shape the control of a real unit.
        scenario = scenario.model_copy(update={"plant": PlantSettings()})
        self.scenario, self.store = scenario, Store(folder)
        self.stored_state = self.store.load_state()
        """The state that was found at the start, by `StateKey`."""
        self.store.save_state(StateKey.TIMEZONE, scenario.site.timezone)
        self.clock = ServiceClock(self.stored_state.get(StateKey.CLOCK, {}))
        self.alarms = Alarms(self.store, self.clock)
        self.history = History(self.store, self.stored_state.get(StateKey.PRICES_ARE_ALL_IN, False))
        self.overrides = Overrides(self.store)
        self.band = BandSetting(
            scenario.comfort, self.store, self.stored_state.get(StateKey.BAND, {})
        )
        self.forecasts = CachedForecaster(scenario, self.history)
        self.cost_tracker = CostTracker(
            scenario, self.history, self.store, self.stored_state.get(StateKey.TARIFFS, [])
        )
        self.review = Review(self.history)
        self.learner = OnlineIdentification(
            scenario, folder, self.store, self.stored_state.get(StateKey.IDENTIFICATION, {})
        )
