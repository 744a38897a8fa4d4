"""The objects that the service's threads share."""

from pathlib import Path

from heatshift.scenario.model import Scenario
from heatshift.service.alarms import Alarms
from heatshift.service.band import BandSetting
from heatshift.service.clock import ServiceClock
from heatshift.service.costs import CostTracker
from heatshift.service.forecasts import CachedForecaster
from heatshift.service.history import History
from heatshift.service.journal import Journal, StateKey
from heatshift.service.learning import Learner
from heatshift.service.overrides import Overrides
from heatshift.service.review import Review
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
        self.scenario, self.journal = scenario, Journal(folder)
        self.stored_state = self.journal.load_state()
        """The state that was found at the start, by `StateKey`."""
        self.journal.save_state(StateKey.TIMEZONE, scenario.site.timezone)
        self.clock = ServiceClock(self.stored_state.get(StateKey.CLOCK, {}))
        self.alarms = Alarms(self.journal, self.clock)
        self.history = History(
            self.journal, self.stored_state.get(StateKey.PRICES_ARE_ALL_IN, False)
        )
        self.overrides = Overrides(self.journal)
        self.band = BandSetting(
            scenario.comfort, self.journal, self.stored_state.get(StateKey.BAND, {})
        )
        self.forecasts = CachedForecaster(scenario, self.history)
        self.cost_tracker = CostTracker(
            scenario, self.history, self.journal, self.stored_state.get(StateKey.TARIFFS, [])
        )
        self.review = Review(self.history)
        self.learner = Learner(
            scenario, folder, self.journal, self.stored_state.get(StateKey.LEARNER, {})
        )
