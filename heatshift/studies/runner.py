"""Run many jobs in this process, on worker processes or on a Dask cluster, and cache the results.

A `Runner` looks each `Job` up in a `ResultCache`, hands the rest to a `Backend`, and stores every
result as it arrives. So an interrupted study resumes where it stopped.
"""

import hashlib
import json
import logging
import os
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, as_completed
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from heatshift.errors import HeatshiftError, need_extra
from heatshift.io.atomic_write import check_writable, write_files
from heatshift.workers import Worker, WorkerDiedError

FORMAT_VERSION = 1
CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60

_PACKAGES = ("building", "forecast", "heatshift", "mpc", "plant_link", "plant_sim")
_LIBRARIES = ("casadi", "demandlib", "highspy", "holidays", "numpy", "pandas", "pvlib", "scipy")
_DIED = "its worker process died each time it was tried, perhaps for lack of memory"


class Job(Protocol):
    """A piece of work. It must survive pickling and carry its data: a worker may lack our files."""

    @property
    def key(self) -> str:
        """A digest of everything that the result depends on."""

    def __call__(self) -> dict[str, Any]:
        """Do the work, and return a result that JSON can hold."""


@dataclass(frozen=True)
class Failure:
    """Why a job has no result."""

    message: str


Outcome = dict[str, Any] | Failure
Finished = Generator[tuple[str, Outcome], None, None]
Backend = Callable[[Mapping[str, Job]], Finished]
"""Takes jobs by their keys, and yields each key and outcome as the job finishes."""


@cache
def code_fingerprint() -> str:
    """Return a digest of heatshift's source and of the versions of its numerical libraries."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    digest.update(repr([version(name) for name in _LIBRARIES]).encode())
    return digest.hexdigest()


def key_of(job: Any) -> str:
    """Return the cache key of a job that is a dataclass of numbers, arrays and such dataclasses."""
    digest = hashlib.sha256(code_fingerprint().encode())

    def add(value: Any) -> None:
        if is_dataclass(value):
            add([type(value).__name__, *(getattr(value, field.name) for field in fields(value))])
        elif isinstance(value, list | tuple | dict):
            digest.update(b"(%d" % len(value))
            for item in value.items() if isinstance(value, dict) else value:
                add(item)
        elif isinstance(value, np.ndarray):
            digest.update(repr((value.dtype, value.shape)).encode() + value.tobytes())
        else:
            digest.update(f"{value!r},".encode())

    add(job)
    return digest.hexdigest()[:32]


class ResultCache:
    """A folder with one JSON file for each finished job."""

    def __init__(self, folder: Path):
        self.folder = folder

    def get(self, key: str) -> dict[str, Any] | None:
        """Return a job's result, or None if its file is missing or damaged."""
        try:
            stored = json.loads((self.folder / f"{key}.json").read_text(encoding="utf-8"))
            is_valid = stored["format_version"] == FORMAT_VERSION and stored["key"] == key
            return dict(stored["result"]) if is_valid else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, result: dict[str, Any]) -> None:
        """Store a job's result atomically."""
        stored = {"format_version": FORMAT_VERSION, "key": key, "result": result}
        write_files(self.folder, {f"{key}.json": json.dumps(stored)})


@dataclass
class Runner:
    """Runs the jobs that are not in the cache. Failures are not cached.

    Attributes
    ----------
    backend
        Where jobs run.
    cache
        Where their results are stored.
    progress
        Called with a task's name and the share of its jobs that have finished.
    reused
        How many results came from the cache so far.
    """

    backend: Backend
    cache: ResultCache
    progress: Callable[[str, float], None] = lambda task, share: None
    reused: int = 0

    def run(self, jobs: Sequence[Job]) -> list[Outcome]:
        """Return an outcome for each job, in order. Equal jobs run once."""
        keys = [job.key for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        outcomes = dict(self.each(distinct, f"Running {len(distinct)} simulations"))
        return [outcomes[key] for key in keys]

    def each(self, jobs: Mapping[str, Job], task: str) -> Finished:
        """Yield each key and outcome as it arrives, so that none need stay in memory."""
        check_writable(self.cache.folder)
        waiting = {}
        for key, job in jobs.items():
            if (result := self.cache.get(key)) is None:
                waiting[key] = job
            else:
                self.reused += 1
                yield key, result
        self.progress(task, (done := len(jobs) - len(waiting)) / max(len(jobs), 1))
        if waiting:
            with closing(self.backend(waiting)) as finished:
                for key, outcome in finished:
                    if not isinstance(outcome, Failure):
                        self.cache.put(key, outcome)
                    self.progress(task, (done := done + 1) / len(jobs))
                    yield key, outcome

    def results(self, jobs: Sequence[Job], task: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each job's index and result, for a study that needs all of them.

        Raises
        ------
        HeatshiftError
            At the first job that fails.
        """
        indices: dict[str, list[int]] = defaultdict(list)
        for index, job in enumerate(jobs):
            indices[job.key].append(index)
        distinct = {key: jobs[first] for key, (first, *_) in indices.items()}
        with closing(self.each(distinct, task)) as finished:
            for key, outcome in finished:
                if isinstance(outcome, Failure):
                    raise HeatshiftError(outcome.message)
                yield from ((index, outcome) for index in indices[key])


def choose_backend(jobs: int | None, scheduler: str | None) -> Backend:
    """Return the backend for a number of processes, or for a cluster.

    Parameters
    ----------
    jobs
        The number of processes. None is one for each core, and 1 is this process.
    scheduler
        The address of a Dask scheduler, in place of `jobs`.
    """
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


def attempt(job: Job, fingerprint: str) -> Outcome:
    """Run a job if this process has the caller's `code_fingerprint`. An exception is a Failure."""
    if fingerprint != code_fingerprint():
        return Failure("the worker has another version of heatshift or its libraries; match them")
    try:
        return job()
    except HeatshiftError as error:
        return Failure(str(error))
    except Exception as error:  # one job's fault must not stop the others
        return Failure(f"{type(error).__name__}: {error}")


def in_this_process(jobs: Mapping[str, Job]) -> Finished:
    """Run the jobs one after the other."""
    for key, job in jobs.items():
        yield key, attempt(job, code_fingerprint())


def in_pool(jobs: Mapping[str, Job], workers: int) -> Finished:
    """Run the jobs on worker processes.

    A job whose worker dies is tried once more at the end, when it has the memory to itself.
    """
    for count in (workers, 1):
        waiting, jobs = deque(jobs.items()), {}
        with closing(_outcomes(waiting, count)) as outcomes:
            for key, job, outcome in outcomes:
                if outcome is None:
                    jobs[key] = job
                else:
                    yield key, outcome
    yield from ((key, Failure(_DIED)) for key in jobs)


def _outcomes(
    waiting: deque[tuple[str, Job]], count: int
) -> Generator[tuple[str, Job, Outcome | None], None, None]:
    """Yield each job as it finishes, with None if its worker died. No worker is left behind."""
    running: dict[Future[Outcome], tuple[Worker, str, Job]] = {}
    with ExitStack() as stack:

        def start(worker: Worker | None = None) -> None:
            if waiting:
                worker, (key, job) = worker or stack.enter_context(Worker()), waiting.popleft()
                running[worker.submit(partial(attempt, job, code_fingerprint()))] = worker, key, job
            elif worker:
                worker.close()  # the remaining jobs may need its memory

        for _ in range(min(count, len(waiting))):
            start()
        while running:
            worker, key, job = running.pop(future := next(as_completed(running)))
            has_died = isinstance(future.exception(), WorkerDiedError)
            start(None if has_died else worker)
            yield key, job, None if has_died else future.result()


def on_cluster(jobs: Mapping[str, Job], address: str) -> Finished:
    """Run the jobs on a Dask cluster, which itself hands a dead worker's jobs to the others."""
    need_extra("cluster", "distributed")
    import distributed

    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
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
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # whatever the cluster reports in place of a result
                outcome = Failure(f"the cluster lost it: {type(error).__name__}: {error}")
            yield futures[future], outcome
