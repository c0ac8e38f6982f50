"""Independent tasks on the local cores, a Dask cluster, or any `concurrent.futures.Executor`."""

from __future__ import annotations

import pickle
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bayes21.errors import Bayes21Error
from bayes21.interrupts import sigterm_as_ctrl_c

__all__ = ["open_executor", "run_tasks"]

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

# What a fresh worker spends on starting Python and importing the scientific libraries.
_STARTUP_S = 3.0
_CONNECT_TIMEOUT_S = 10
_IDLE_TIMEOUT_S = 60
# The function travels with each batch, so one that holds much data gets fewer batches.
_BYTES_IN_FLIGHT = 1 << 28
_FEWEST_BATCHES, _MOST_BATCHES = 16, 1024
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

_inside_task = ContextVar("inside_task", default=False)


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    progress: bool = False,
    description: str = "",
    on_result: Callable[[int, Result], object] | None = None,
) -> list[Result]:
    """`[function(item) for item in items]`, spread over workers.

    Every task runs with one BLAS thread, wherever it runs, so a function that takes its seed
    from its item gives the same results for any number of workers. It may be a lambda.

    Parameters
    ----------
    executor
        Where to run: any `concurrent.futures.Executor`, or a `distributed.Client`.
    jobs
        Without an executor, the number of local processes. By default the work starts in this
        process, and moves to all the cores once it is seen to be long enough to repay their start.
    on_result
        Called in this process with each item's place and result, as soon as that is known.
    """
    from tqdm.auto import tqdm

    tasks = list(items)
    if executor is not None and jobs is not None:
        raise Bayes21Error("Give an executor or a number of jobs, not both.")
    if jobs is not None:
        _check_jobs(jobs)
    results: dict[int, Result] = {}
    with (
        _one_blas_thread(),
        tqdm(total=len(tasks), desc=description, disable=not progress, leave=False) as bar,
    ):

        def done(place: int, result: Result) -> None:
            results[place] = result
            bar.update()
            if on_result is not None:
                on_result(place, result)

        if executor is not None:
            _run_on(_as_executor(executor), function, tasks, done)
        elif jobs is None:
            _run_where_faster(function, tasks, done)
        else:
            with open_executor(max(1, min(jobs, len(tasks)))) as local:
                assert local is not None
                _run_on(local, function, tasks, done)
    return [results[place] for place in range(len(tasks))]


def is_inside_task() -> bool:
    """Whether this code runs as one of the tasks of `run_tasks`."""
    return _inside_task.get()


@contextmanager
def open_executor(
    jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Executor | None]:
    """An executor of `jobs` local processes, or of the Dask cluster at the address `scheduler`.

    With neither it is None, which leaves the choice to `run_tasks`. A cluster is left running.
    """
    if scheduler is not None:
        if jobs is not None:
            raise Bayes21Error(
                "Give --jobs or --scheduler, not both: a Dask cluster has its own workers."
            )
        with _dask_executor(scheduler) as cluster:
            yield cluster
    elif jobs is None:
        yield None
    elif _check_jobs(jobs) == 1:
        yield _ThisProcess()
    else:
        with _local_pool(jobs) as pool:
            yield pool


class _ThisProcess(Executor):
    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class _LocalPool(Executor):
    """A pool that is killed on failure. Its tasks are not cancelled: loky cannot take both."""

    def __init__(self, pool: Executor) -> None:
        self._pool = pool

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        return self._pool.submit(fn, *args, **kwargs)


class _CannotSend(Bayes21Error):
    """The work holds something, such as an open file, that no other process can be given."""


def _check_jobs(jobs: int) -> int:
    if isinstance(jobs, bool) or not hasattr(jobs, "__index__") or jobs < 1:
        raise Bayes21Error(f"jobs must be a count of 1 or more, not {jobs!r}.")
    return jobs


def _as_executor(executor: Executor) -> Executor:
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise Bayes21Error(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}. "
            "For local processes give jobs=N."
        )
    return executor


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    # scipy brings a BLAS of its own, which can only be limited once it is loaded.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    with threadpool_limits(limits=1):
        yield


@contextmanager
def _local_pool(jobs: int) -> Iterator[Executor]:
    """loky's workers, unlike multiprocessing's, do not run the user's script again."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        max_workers=int(jobs),
        timeout=_IDLE_TIMEOUT_S,
        # Ctrl-C is the parent's to handle: it ends the workers, which would each print a trace.
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )
    try:
        with sigterm_as_ctrl_c():
            yield _LocalPool(pool)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise Bayes21Error(
            "A scheduler address needs Dask. Install it with: pip install 'bayes21[dask]'"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Bayes21Error(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that the "
            "scheduler prints, as tcp://HOST:PORT."
        ) from error
    with client:
        yield client.get_executor(pure=False)


def _run_where_faster(
    function: Callable[[Item], Result], tasks: Sequence[Item], done: Callable[[int, Result], None]
) -> None:
    from loky import cpu_count

    cores = 1 if _inside_task.get() else cpu_count()
    times_s: list[float] = []
    for place, task in enumerate(tasks):
        rest = len(tasks) - place
        workers = min(cores, rest)
        if times_s and _typical_s(times_s) * rest * (1 - 1 / workers) > _STARTUP_S:
            try:
                with _local_pool(workers) as pool:
                    return _run_on(pool, function, tasks, done, first=place)
            except _CannotSend:
                cores = 1
        start = time.perf_counter()
        done(place, *_run_here(function, [task]))
        times_s.append(time.perf_counter() - start)


def _typical_s(times_s: Sequence[float]) -> float:
    """The time of one task, less the imports that the first one paid for."""
    recent = times_s[1:][-16:]
    return sum(recent) / len(recent) if recent else times_s[0] - _STARTUP_S


def _run_on(
    executor: Executor,
    function: Callable[[Item], Result],
    tasks: Sequence[Item],
    done: Callable[[int, Result], None],
    first: int = 0,
) -> None:
    """Run the tasks from the place `first` on."""
    places = range(first, len(tasks))
    if isinstance(executor, _ThisProcess):
        for place in places:
            done(place, *_run_here(function, [tasks[place]]))
        return
    starts: dict[Future[Any], int]
    if isinstance(executor, ThreadPoolExecutor):
        starts = {executor.submit(_run_here, function, [tasks[i]]): i for i in places}
    else:
        packed = _pack(function)
        count = min(max(_BYTES_IN_FLIGHT // len(packed), _FEWEST_BATCHES), _MOST_BATCHES)
        edges = sorted({first + len(places) * index // count for index in range(count + 1)})
        batches = {start: _pack(tasks[start:stop]) for start, stop in pairwise(edges)}
        starts = {executor.submit(_run_packed, packed, batches[start]): start for start in batches}
    is_begun = False
    try:
        for future in as_completed(starts):
            batch, is_begun = future.result(), True
            results = pickle.loads(batch) if isinstance(batch, bytes) else batch
            for place, result in enumerate(results, starts[future]):
                done(place, result)
    except BrokenExecutor as error:
        raise Bayes21Error(
            "A worker process died, most often for lack of memory. Run fewer jobs (--jobs)."
        ) from error
    except _NotOnWorker as error:
        (name,) = error.args
        if is_begun or not _send_with_the_work(name):
            raise Bayes21Error(
                f"A worker cannot import the module {name!r}. Install it on every worker, or put "
                "its folder on their PYTHONPATH."
            ) from None
    else:
        return
    finally:
        for future in () if isinstance(executor, _LocalPool) else starts:
            future.cancel()
    _run_on(executor, function, tasks, done, first)


class _NotOnWorker(Exception):
    """The work refers to a module, the one argument, that a worker lacks."""


def _send_with_the_work(name: str) -> bool:
    """From now on, pack the code of this module, if it is a plain file of the user's own."""
    import cloudpickle

    file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
    is_own = file.name == f"{name}.py" and not {"site-packages", "dist-packages"} & {*file.parts}
    if not is_own or name in cloudpickle.list_registry_pickle_by_value():
        return False
    cloudpickle.register_pickle_by_value(sys.modules[name])
    return True


def _pack(value: object) -> bytes:
    """Bytes pass through any executor, where a lambda would not and Dask would unpack a tuple."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError) as error:
        raise _CannotSend(
            f"The work cannot be sent to another process ({error}). Run it with jobs=1."
        ) from error


def _run_packed(function: bytes, tasks: bytes) -> bytes:
    try:
        unpacked = pickle.loads(function), pickle.loads(tasks)
    except ModuleNotFoundError as error:
        raise _NotOnWorker(error.name) from error
    with _one_blas_thread():
        return _pack(_run_here(*unpacked))


def _run_here(function: Callable[[Item], Result], tasks: Iterable[Item]) -> list[Result]:
    token = _inside_task.set(True)
    try:
        return [function(task) for task in tasks]
    finally:
        _inside_task.reset(token)
