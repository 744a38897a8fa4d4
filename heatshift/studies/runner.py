"""Where jobs run: in a pool of processes, or on a Dask cluster.

Carry out many jobs, here, in a pool or on a cluster, and keep each result as it comes.

Finished runs on disk, filed under everything that went into them.
"""

import hashlib
import json
import logging
import multiprocessing
import os
import signal
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from heatshift.errors import HeatshiftError, need_extra
from heatshift.io.atomic_write import check_writable, write_files

FORMAT_VERSION = 1

_PACKAGES = ("building", "forecast", "heatshift", "mpc", "plant_link", "plant_sim")
_LIBRARIES = ("casadi", "demandlib", "highspy", "holidays", "numpy", "pandas", "pvlib", "scipy")


@cache
def code_fingerprint() -> str:
    """Changes with any line of heatshift, and with the libraries that compute its results."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    digest.update(repr([version(name) for name in _LIBRARIES]).encode())
    return digest.hexdigest()


def key_of(job: Any) -> str:
    """For a job that is a dataclass of numbers, arrays, parameters and more of its like."""
    digest = hashlib.sha256(code_fingerprint().encode())

    def take(value: Any) -> None:
        if is_dataclass(value):
            take([type(value).__name__, *(getattr(value, field.name) for field in fields(value))])
        elif isinstance(value, list | tuple | dict):
            digest.update(b"(%d" % len(value))
            for item in value.items() if isinstance(value, dict) else value:
                take(item)
        elif isinstance(value, np.ndarray):
            digest.update(repr((value.dtype, value.shape)).encode() + value.tobytes())
        else:
            digest.update(f"{value!r},".encode())

    take(job)
    return digest.hexdigest()[:32]


class ResultCache:
    """One JSON file a run. A file that cannot be read counts as a run that was not made."""

    def __init__(self, folder: Path):
        self.folder = folder

    def get(self, key: str) -> dict[str, Any] | None:
        try:
            stored = json.loads((self.folder / f"{key}.json").read_text(encoding="utf-8"))
            whole = stored["format_version"] == FORMAT_VERSION and stored["key"] == key
            return dict(stored["result"]) if whole else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, result: dict[str, Any]) -> None:
        stored = {"format_version": FORMAT_VERSION, "key": key, "result": result}
        write_files(self.folder, {f"{key}.json": json.dumps(stored)})


class Job(Protocol):
    """It must survive pickling, and carry its data with it: a worker may not see our files."""

    @property
    def key(self) -> str:
        """A digest of all that the result depends on."""

    def __call__(self) -> dict[str, Any]:
        """The result, as JSON can hold it."""


@dataclass(frozen=True)
class Failure:
    message: str


Outcome = dict[str, Any] | Failure
Finished = Generator[tuple[str, Outcome], None, None]
Backend = Callable[[Mapping[str, Job]], Finished]
"""Yields each job's key and outcome as it finishes."""


def attempt(job: Job, fingerprint: str) -> Outcome:
    """What a worker does with a job."""
    if fingerprint != code_fingerprint():
        return Failure("the worker has another version of heatshift or its libraries; match them")
    try:
        return job()
    except HeatshiftError as error:
        return Failure(str(error))
    except Exception as error:  # one run's fault must not cost the others
        return Failure(f"{type(error).__name__}: {error}")


def in_this_process(jobs: Mapping[str, Job]) -> Finished:
    for key, job in jobs.items():
        yield key, attempt(job, code_fingerprint())


@dataclass
class Runner:
    backend: Backend
    store: ResultCache
    progress: Callable[[str, float], None] = lambda task, share: None
    reused: int = 0
    """How many results came from the store."""

    def run(self, jobs: Sequence[Job]) -> list[Outcome]:
        """An outcome for each job. Equal jobs run once, and failures are not kept."""
        keys = [job.key for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        outcomes = dict(self.each(distinct, f"Running {len(distinct)} simulations"))
        return [outcomes[key] for key in keys]

    def each(self, jobs: Mapping[str, Job], task: str) -> Finished:
        """The outcomes by key as they come, so that none need stay in memory."""
        check_writable(self.store.folder)
        waiting = {}
        for key, job in jobs.items():
            if (result := self.store.get(key)) is None:
                waiting[key] = job
            else:
                self.reused += 1
                yield key, result
        self.progress(task, (done := len(jobs) - len(waiting)) / max(len(jobs), 1))
        if waiting:
            with closing(self.backend(waiting)) as finished:
                for key, outcome in finished:
                    if not isinstance(outcome, Failure):
                        self.store.put(key, outcome)
                    self.progress(task, (done := done + 1) / len(jobs))
                    yield key, outcome

    def results(self, jobs: Sequence[Job], task: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each job's place and result, for a study that needs all of them."""
        places: dict[str, list[int]] = defaultdict(list)
        for place, job in enumerate(jobs):
            places[job.key].append(place)
        with closing(self.each({key: jobs[at[0]] for key, at in places.items()}, task)) as finished:
            for key, outcome in finished:
                if isinstance(outcome, Failure):
                    raise HeatshiftError(outcome.message)
                yield from ((place, outcome) for place in places[key])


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
