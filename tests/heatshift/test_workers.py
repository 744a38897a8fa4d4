import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from heatshift.workers import Worker, WorkerDiedError, report_progress


def test_a_worker_returns_results_progress_and_errors_and_goes_on():
    reports = []
    with Worker() as worker:
        assert worker.call(os.getpid) != os.getpid()
        assert worker.call(partial(os.write, 1, b"a solver's banner")) == 17
        worker.call(report_progress, lambda: reports.append("progress"))
        with pytest.raises(ZeroDivisionError) as caught:
            worker.call(partial(divmod, 1, 0))
        assert worker.call(partial(bytes, 5_000_000)) == bytes(5_000_000)
    assert reports == ["progress"]
    assert "In the worker process" in caught.value.__notes__[0]


def test_a_worker_that_dies_says_so_now_and_later():
    with Worker() as worker:
        for work in (partial(os._exit, 1), os.getpid):
            with pytest.raises(WorkerDiedError):
                worker.call(work)


def test_closing_a_worker_ends_a_call_that_another_thread_waits_for():
    with ThreadPoolExecutor(1) as thread, Worker() as worker:
        worker.call(os.getpid)
        waiting = thread.submit(worker.call, partial(time.sleep, 600))
    assert isinstance(waiting.exception(), WorkerDiedError)
