"""One fault is one alarm on record, whatever happens meanwhile."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from heatshift.service.alarms import Alarms
from heatshift.service.store.database import Store


@pytest.mark.parametrize("meanwhile", ["a restart", "a fault that hides it"])
def test_an_alarm_is_recorded_once(tmp_path, meanwhile):
    now_s = 1000
    clock = SimpleNamespace(now_s=lambda: now_s)
    with closing(Store(tmp_path)) as store:
        alarms = Alarms(store, clock)
        for now_s in range(1000, 9000, 500):
            if now_s == 3000 and meanwhile == "a restart":
                (alarms := Alarms(store, clock)).update()
            alarms.set("plant", "no reply" * (now_s == 3000 and meanwhile != "a restart"))
            alarms.set("ignored", "it does not follow" * (now_s < 8000))
            alarms.update()
            store.commit()
        rows = store.rows("SELECT time_s, text FROM alarms WHERE name = 'ignored'")
        assert list(map(tuple, rows)) == [(1000, "It does not follow."), (8000, None)]
