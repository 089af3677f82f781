"""Many simulated runs through several filters."""

import collections
import contextlib
import time
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..arrays import inputs, twins
from ..filters.base import BaseFilter, plain_seconds
from ..filters.estimate import Estimate
from ..filters.track import Track
from ..problems.problem import Problem
from ..progress import progress
from ._summary import Summary, Tally, add, tally

_BLOCK_RUNS = 250  # enough to hide the cost of a step's Python
_BLOCK_FLOATS = 2**21  # in the covariances of one block's track
_TRIAL_RUNS = 16
_WORTH_A_POOL = 4.0  # seconds on one core, as the trial estimates them, which errs on the long side
_AHEAD = 3  # chunks in flight for each worker
_IDLE = 300  # seconds for which local workers wait for the next study
_THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]


def monte_carlo(
    problem: Problem,
    filters: Iterable[str] | Mapping[str, Any],
    runs: int,
    seed: int = 0,
    *,
    workers: int | None = None,
    client: Any = None,
    chunk: int | None = None,
) -> dict[str, Summary]:
    """Give every filter the same `runs` simulated runs, and summarise each under its label.

    Each run has its own seed. Runs are filtered in blocks that depend on `problem` and `runs`
    alone, and summed in order, so `workers`, `client` and `chunk` change no bit of the result on
    one kind of machine. Only sums are kept, so memory does not grow with `runs`.

    Args:
        problem: What to simulate.
        filters: Names, or a mapping from labels to names or to filters: objects whose `run` takes
            a batch and returns a `Track`.
        runs: At least 2.
        seed: Run i draws from a generator seeded by (seed, i).
        workers: How many local processes to use. By default a short study stays in this process
            and a long one takes every core.
        client: A Dask client or a scheduler's address, in place of local processes.
        chunk: How many runs a worker is handed at once, rounded up to whole blocks.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, such as relative.problem(), not {problem!r}")
    runs, seed = inputs.whole(runs, "runs", 2), inputs.whole(seed, "seed", 0)
    if workers is not None and client is not None:
        raise ValueError("workers counts local processes; with a client, leave it out")
    workers = None if workers is None else inputs.whole(workers, "workers", 1)
    filters, (_, ys) = _labelled(problem, filters), problem.simulate(1, seed)
    size = problem.steps, runs, len(problem.prior.mean), ys.shape[2]
    ours = [kf for kf in filters.values() if isinstance(kf, BaseFilter)]
    twins.accelerate_for(sum(plain_seconds(kf, *size) for kf in ours))
    job = _Job(problem, filters, runs, seed)
    blocks = 1 if chunk is None else -(-inputs.whole(chunk, "chunk", 1) // job.block)
    chunks = _split(range(runs), blocks * job.block)

    if client is None and len(chunks) == 1:
        workers = 1
    if workers != 1:
        job.score(range(2))  # most mistakes are better met here than in a worker
    if workers is None and client is None:
        import loky  # its count of cores keeps within any limit set by a container

        trial, start = range(min(_TRIAL_RUNS, job.block)), time.perf_counter()
        job.score(trial)
        seconds = (time.perf_counter() - start) * runs / len(trial)
        workers = loky.cpu_count() if seconds > _WORTH_A_POOL else 1

    summaries = {label: Summary(problem, runs, seed) for label in job.filters}
    results = _in_order(job, chunks, workers, client)
    with progress(runs, "run", quiet=True) as bar, contextlib.closing(results):
        for done, result in zip(chunks, results, strict=True):
            for tallies in result:
                for summary, part in zip(summaries.values(), tallies, strict=True):
                    add(summary, part)
            bar.update(len(done))
            if lost := sum(summary.lost for summary in summaries.values()):
                bar.set_postfix(lost=lost, refresh=False)
    return summaries


class _Job:
    """All that a worker needs. Called with a chunk, it returns each block's tallies."""

    def __init__(self, problem: Problem, filters: dict[str, Any], runs: int, seed: int) -> None:
        self.problem, self.filters, self.runs, self.seed = problem, filters, runs, seed
        self.fast = twins.accelerated()
        fitting = _BLOCK_FLOATS // (problem.steps * problem.prior.cov.size)
        eighth = max(-(-runs // 8), 2 * _TRIAL_RUNS)  # a small study is shared out too
        self.block = max(min(_BLOCK_RUNS, fitting, eighth), 1)

    def __call__(self, chunk: range) -> list[list[Tally]]:
        if self.fast:  # a worker takes the path that the study began on
            twins.accelerate()
        with twins.plain() if twins.accelerated() and not self.fast else contextlib.nullcontext():
            return [self.score(block) for block in _split(chunk, self.block)]

    def score(self, block: range) -> list[Tally]:
        truth, ys = self.problem.simulate(block, self.seed)
        ys.flags.writeable = False
        tallies, prior = [], self.problem.prior
        if ys.shape[1:] == (1, 1):  # say that these are runs, and not steps
            prior = Estimate(np.tile(prior.mean, (len(ys), 1)), prior.cov)
        args = self.problem.args
        if self.problem.sensor_args is not None:  # a user's own filter need not take them otherwise
            args = args | {"sensor_args": self.problem.sensor_args}
        for label, kf in self.filters.items():
            try:
                track = kf.run(prior, ys, **args)
            except Exception as error:
                error.add_note(f"The filter was {label!r}, on runs {block[0]} to {block[-1]}.")
                raise
            if not isinstance(track, Track):
                raise TypeError(f"filters[{label!r}].run must return a pl.Track, not {track!r}")
            tallies.append(tally(self.problem, track, truth, block, self.runs))
        return tallies


def _split(runs: range, size: int) -> list[range]:
    return [runs[start : start + size] for start in range(0, len(runs), size)]


def _labelled(problem: Problem, filters: Any) -> dict[str, Any]:
    if not isinstance(filters, Mapping):
        listed = isinstance(filters, Iterable) and not isinstance(filters, str)
        names = list(filters) if listed else [filters]
        if not all(isinstance(name, str) for name in names):
            raise TypeError("filters must be a list of names, or a mapping of labels to filters")
        filters = {name: name for name in names}
    if not filters:
        raise ValueError('filters is empty; give names such as ["UKF", "QUKF"]')
    made = {k: problem.filter(kf) if isinstance(kf, str) else kf for k, kf in filters.items()}
    for label, kf in made.items():
        if not callable(getattr(kf, "run", None)):
            raise TypeError(f"filters[{label!r}] must be a name or have a run method, not {kf!r}")
    return made


def _in_order(job: _Job, chunks: list[range], workers: int | None, client: Any) -> Generator:
    """job(chunk) for each chunk in turn, with a bounded number under way."""
    if workers == 1:
        yield from map(job, chunks)
        return
    seen: dict[Any, Any] = {}
    pending: collections.deque[Any] = collections.deque()
    with _local(workers) if client is None else _cluster(client) as (submit, count):
        try:
            for chunk in chunks:
                pending.append(submit(job, chunk))
                while len(pending) >= (1 if chunk is chunks[-1] else _AHEAD * count):
                    value, caught = pending.popleft().result()
                    for message, category, file, line in caught:
                        warnings.warn_explicit(message, category, file, line, registry=seen)
                    yield value
        finally:
            for future in pending:
                future.cancel()


def _with_warnings(job: _Job, chunk: range) -> tuple[Any, set[Any]]:
    """The job's result and its warnings, so that the caller's filters can apply to those."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        value = job(chunk)
    return value, {(str(w.message), w.category, w.filename, w.lineno) for w in caught}


@contextlib.contextmanager
def _local(workers: Any) -> Iterator[tuple[Any, int]]:
    """A pool's `submit` and size. loky's processes take lambdas, and import no main script."""
    import loky

    pool = loky.get_reusable_executor(workers, timeout=_IDLE, env=dict.fromkeys(_THREADS, "1"))
    try:
        yield partial(pool.submit, _with_warnings), workers
    except KeyboardInterrupt:
        pool.shutdown(kill_workers=True)
        raise


@contextlib.contextmanager
def _cluster(client: Any) -> Iterator[tuple[Any, int]]:
    """A Dask client's `submit` and thread count. A client opened here is closed here."""
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                from distributed import Client
            except ImportError:
                raise ImportError('client needs Dask: pip install "dask[distributed]"') from None
            client = stack.enter_context(Client(client, set_as_default=False))
        if not hasattr(client, "nthreads"):
            raise TypeError(f"client must be a Dask client or a scheduler address, not {client!r}")
        threads = max(sum(client.nthreads().values()), 4)  # workers may be yet to join
        # A Dask worker's threads cannot catch their warnings apart, so none come back.
        yield partial(client.submit, lambda job, runs: (job(runs), ()), pure=False), threads
