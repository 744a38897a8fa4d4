import pytest

from heatshift.download.client import Client, DownloadCache
from heatshift.download.http import Http


@pytest.fixture
def waits():
    return []


@pytest.fixture
def client(waits, tmp_path):
    return Client(Http(sleep=waits.append), DownloadCache(tmp_path / "cache"))
