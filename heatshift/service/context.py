"""What the service's threads share, restored from its records."""

from pathlib import Path

from heatshift.scenario.model import Scenario
from heatshift.service.alarms import Alarms
from heatshift.service.clock import ServiceClock
from heatshift.service.costs import Accounts
from heatshift.service.forecasts import CachedForecaster
from heatshift.service.history import History
from heatshift.service.journal import Journal
from heatshift.service.learning import Learner
from heatshift.service.overrides import Overrides


class ServiceContext:
    def __init__(self, scenario: Scenario, folder: Path):
        self.scenario, self.journal = scenario, Journal(folder)
        self.memory = self.journal.state_dict()
        """As it was found at the start."""
        self.journal.remember("timezone", scenario.site.timezone)
        self.clock = ServiceClock(self.memory.get("clock", {}))
        self.alarms = Alarms(self.journal, self.clock)
        self.history = History(self.journal, self.memory.get("prices_are_all_in", False))
        self.overrides = Overrides(self.journal)
        self.forecasts = CachedForecaster(scenario, self.history)
        self.accounts = Accounts(scenario, self.history)
        self.learner = Learner(scenario, folder, self.journal, self.memory.get("learning", {}))
