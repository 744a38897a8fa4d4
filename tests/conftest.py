import pytest

from support import winter, write_files


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def files(tmp_path):
    """Six made-up winter days from 2 January 2023."""
    return write_files(winter(6), tmp_path / "data")
