"""Where jobs run: in a pool of processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from heatshift.errors import HeatshiftError, need_extra
from heatshift.studies.runner import (
    Backend,
    Failure,
    Finished,
    Job,
    Outcome,
    attempt,
    in_this_process,
)
from heatshift.studies.store import code_fingerprint

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60
_DIED = "its worker process died each time it was tried, perhaps for lack of memory"


def choose_backend(jobs: int | None, scheduler: str | None) -> Backend:
    if scheduler:
        if jobs is not None:
            raise HeatshiftError(
                "--jobs is for this computer, and --scheduler for a cluster; give one"
            )
        return partial(on_cluster, address=scheduler)
    if jobs is None:
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if not jobs or jobs < 1:
        raise HeatshiftError(f"--jobs {jobs} is not a number of processes; give 1 or more")
    return in_this_process if jobs == 1 else partial(in_pool, workers=jobs)


def in_pool(jobs: Mapping[str, Job], workers: int) -> Finished:
    """A worker's death breaks the pool. What was running then is tried again, one at a time."""
    waiting = deque(jobs.items())
    while waiting:
        for key in (yield from _until_broken(waiting, min(workers, len(waiting)))):
            if (yield from _until_broken(deque([(key, jobs[key])]), 1)):
                yield key, Failure(_DIED)


def _until_broken(
    waiting: deque[tuple[str, Job]], workers: int
) -> Generator[tuple[str, Outcome], None, list[str]]:
    """Work through the queue in a new pool, and return the keys that were lost if it broke."""
    context = multiprocessing.get_context("spawn")  # forking a process with threads is not safe
    lifeline, held = context.Pipe(duplex=False)
    running: dict[Future[Outcome], str] = {}
    lost: list[str] = []
    with lifeline, ProcessPoolExecutor(workers, context, _start_worker, (lifeline,)) as pool, held:
        while running or (waiting and not lost):
            while waiting and not lost and len(running) < workers:
                key, job = waiting.popleft()
                try:
                    running[pool.submit(attempt, job, code_fingerprint())] = key
                except BrokenProcessPool:
                    lost.append(key)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(key)
                else:
                    yield key, future.result()
    return lost


def _start_worker(lifeline: Connection) -> None:
    """The worker ends as soon as the parent lets go of the pipe, be it by Ctrl-C or kill -9."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: Mapping[str, Job], address: str) -> Finished:
    """Dask itself hands the jobs of a worker that dies to the others."""
    need_extra("cluster", "distributed")
    from distributed import Client, as_completed

    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HeatshiftError(
            f"cannot reach a Dask scheduler at {address} ({error}); "
            "start one with `dask scheduler`, and give the address that it prints"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            raise HeatshiftError(
                f"the scheduler has no workers; start some with `dask worker {address}`"
            ) from None
        futures = {
            client.submit(attempt, job, code_fingerprint(), pure=False): key
            for key, job in jobs.items()
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # whatever the cluster reports in place of a result
                outcome = Failure(f"the cluster lost it: {type(error).__name__}: {error}")
            yield futures[future], outcome
