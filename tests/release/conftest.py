import pytest
from release.harness import HERE, unpacked


@pytest.fixture
def release():
    """A test names another, or several, with `of_release`."""
    return "c51473c"


@pytest.fixture
def stored(release, tmp_path):
    """A copy of the files that the release wrote."""
    return unpacked(HERE / release, tmp_path / "stored")
