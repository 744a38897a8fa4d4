"""Carry out many jobs, here, in a pool or on a cluster, and keep each result as it comes."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol

from heatshift.errors import HeatshiftError
from heatshift.report.folder import check_writable
from heatshift.studies.store import Store, code_fingerprint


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
    store: Store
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
