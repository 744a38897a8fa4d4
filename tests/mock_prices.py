"""A mock of Energy-Charts, and a request that it answers."""

import json

import numpy as np
import pandas as pd

from building.time_windows import DAY_S

from support import START_S


def seconds(text):
    return int(pd.Timestamp(text).timestamp())


def energy_charts(query, hours=None):
    times = list(range(seconds(query["start"]), seconds(query["end"]) + 1, 3600))[:hours]
    prices = [80 + 40 * np.sin(time / 6875) for time in times]
    return 200, json.dumps({"unix_seconds": times, "price": prices, "unit": "EUR / MWh"})


def a_day(client, source="energy-charts", notices=None):
    messages = [] if notices is None else notices
    return client.prices(source, "DE-LU", START_S, START_S + DAY_S, messages)[0].per_kwh
