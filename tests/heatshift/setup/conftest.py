import pytest

from heatshift.setup.folder import Setup
from heatshift.setup.questions import offered

from home_assistant import StandIn, answers
from support import eventually

USUAL = {"room": "sensor.room", "control": "number.shift", "weather": "weather.home"}


@pytest.fixture
def plain(tmp_path):
    """A stand-in of its own, with the few entities that a set-up needs."""
    (folder := tmp_path / "ha").mkdir()
    made = StandIn(folder)
    for name, value, unit in (
        ("room", 21, "°C"),
        ("outside", 3, "°C"),
        ("hp_energy", 5, "kWh"),
    ):
        made.report(f"sensor.{name}", value, unit)
    eventually(lambda: answers(made))
    yield made
    made.stop()


@pytest.fixture
def set_up(plain, tmp_path):
    """Answers as given, and else as offered. It applies nothing."""

    def answered(**given):
        setup = Setup(tmp_path / "home")
        setup.log_in(plain.url, plain.token_file)
        for name in setup.asked():
            if name in given or name not in setup.answers:
                usual = (USUAL | {"price_is_right": "yes"}).get(name)
                setup.answer(
                    name, given.get(name) or usual or offered(name, setup.answers, setup.home)
                )
        return setup

    return answered
