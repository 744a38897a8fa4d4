import pytest
from release.harness import HERE, unpacked


@pytest.fixture
def stored(tmp_path):
    """A copy of the files that c51473c wrote."""
    return unpacked(HERE / "c51473c", tmp_path / "stored")
