from contextlib import nullcontext

import pytest

from plant_sim.plant import SimulatedPlant

from support import winter, write_files


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def files(tmp_path):
    """Six made-up winter days from 2 January 2023."""
    return write_files(winter(6), tmp_path / "data")


@pytest.fixture
def plant_in_process(monkeypatch):
    """For tests that are not about the link, which gives the same numbers more slowly."""
    monkeypatch.setattr(
        "heatshift.simulation.session.plant_process", lambda spec: nullcontext(SimulatedPlant(spec))
    )
