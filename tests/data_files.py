"""A small price file, and short ways to read data and scenario files."""

from heatshift import load_scenario
from heatshift.io.files import read_prices, read_weather
from heatshift.io.options import ReadOptions

from support import FRANKFURT

HEAD = "time,price_eur_mwh\n"
ROWS = ["2023-01-02T00:00:00Z,1001.5\n", "2023-01-02T01:00:00Z,-2.25\n", "2023-01-02T02:00:00Z,3\n"]
CLEAN = HEAD + "".join(ROWS)


def prices(path, notices=None, **options):
    notices = [] if notices is None else notices
    return read_prices([path], ReadOptions(role="price", **options), notices).per_kwh


def weather(*paths, notices=None, **options):
    notices = [] if notices is None else notices
    return read_weather(paths, ReadOptions(role="weather", **options), FRANKFURT, (0, 0), notices)


def loaded(tmp_path, text, encoding="utf-8"):
    (tmp_path / "my.toml").write_bytes(text.encode(encoding))
    return load_scenario(tmp_path / "my.toml")
