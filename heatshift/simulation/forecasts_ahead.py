"""Make a run's forecasts in another process, ahead of the run."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice

from forecast.forecaster import HourlyForecast
from forecast.sequence import ForecastSequence
from heatshift.workers import WORTH_A_PROCESS_H, Worker, WorkerDiedError

_BLOCK_STEPS, _BLOCKS_AHEAD = 48, 8
"""The lead outlasts a refit of the models, and bounds the memory whatever the period."""

_Block = list[HourlyForecast]
_unsent: Iterator[HourlyForecast] = iter(())
"""In the worker, the rest of the sequence."""


@contextmanager
def forecasts_ahead(sequence: ForecastSequence) -> Iterator[Iterable[HourlyForecast]]:
    """Yield the sequence's forecasts, to be read once.

    They are made in this process if the period is short, or if the other process dies.
    """
    if len(sequence.times_s) * sequence.times_s.step < 3600 * WORTH_A_PROCESS_H:
        yield sequence
        return
    with Worker() as worker:
        blocks = deque([worker.submit(partial(_first_block, sequence))])
        blocks += (worker.submit(_next_block) for _ in range(_BLOCKS_AHEAD - 1))

        def received() -> Iterator[HourlyForecast]:
            count = 0
            with suppress(WorkerDiedError):
                while block := blocks.popleft().result():
                    blocks.append(worker.submit(_next_block))
                    count += len(block)
                    yield from block
                return
            yield from islice(sequence, count, None)

        yield received()


def _first_block(sequence: ForecastSequence) -> _Block:
    global _unsent
    _unsent = iter(sequence)
    return _next_block()


def _next_block() -> _Block:
    return list(islice(_unsent, _BLOCK_STEPS))
