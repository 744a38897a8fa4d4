"""The persistence model."""

import numpy as np

from forecast.information_set import PublicationSchedule
from forecast.models.base import PRICE, Persistence

from support import BERLIN, START_S, record_of, winter


def test_persistence_repeats_the_last_known_day():
    table = winter(2).assign(price_eur_mwh=1000.0 * np.arange(48))
    info = record_of(table, PublicationSchedule(BERLIN, None)).known_at(START_S + 29 * 3600)
    assert list(Persistence(PRICE).predict(info, 26)) == [*range(6, 30), 6, 7]
