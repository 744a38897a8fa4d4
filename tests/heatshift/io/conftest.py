import pytest


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8", name="p.csv"):
        raw = content if isinstance(content, bytes) else content.encode(encoding)
        (tmp_path / name).write_bytes(raw)
        return tmp_path / name

    return save
