"""Running independent tasks: in this process, on local ones, or on any standard executor."""

import contextlib
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any, TypeVar

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sactk.errors import SactkError, require_count

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    finished: Callable[[Task, Result], None],
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> None:
    """Call `finished` as each task ends. Every task gets one core, wherever it runs."""
    if workers is not None:
        require_count("workers", workers, 1)
    workers = min(workers or cpu_count(), len(tasks))
    shown = sys.stderr.isatty() if progress is None else progress
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(tqdm(total=len(tasks), disable=not shown, leave=False))
        if executor is None and workers <= 1:
            results = ((task, _on_one_core(function, task)) for task in tasks)
        else:
            pool = _standard(executor) if executor else stack.enter_context(_local_pool(workers))
            futures: dict[Future[Result], Task] = {}
            if executor:
                stack.callback(lambda: [future.cancel() for future in futures])
            futures.update((pool.submit(_on_one_core, function, task), task) for task in tasks)
            results = ((futures[future], future.result()) for future in as_completed(futures))
        for task, result in results:
            finished(task, result)
            bar.update()


@contextlib.contextmanager
def dask_cluster(scheduler: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at an address, or None for no address."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SactkError("A scheduler needs Dask: pip install distributed.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SactkError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # each fold carries its data
        yield client


def _standard(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are not standard
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise SactkError("executor must be a concurrent.futures.Executor or a Dask Client.")
    return executor


@contextlib.contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    # Killed workers cannot tidy up, so their temporary files go in a folder of ours.
    with tempfile.TemporaryDirectory(prefix="sactk-") as scratch:
        pool = ProcessPoolExecutor(
            workers, initializer=_start_worker, initargs=(scratch, os.getpid())
        )
        try:
            yield pool
        except BrokenProcessPool as error:
            raise SactkError(
                "A worker process died, perhaps for lack of memory. Try fewer workers."
            ) from error
        finally:
            pool.shutdown(kill_workers=True)  # loky finds their children with psutil


def _start_worker(scratch: str, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    tempfile.tempdir = scratch
    threading.Thread(target=_end_with_parent, args=(scratch, parent), daemon=True).start()


def _end_with_parent(scratch: str, parent: int) -> None:
    """A parent that is killed cannot stop its workers, or remove their files."""
    with contextlib.suppress(psutil.NoSuchProcess):
        watched = psutil.Process(parent)
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def _on_one_core(function: Callable[[Task], Result], task: Task) -> Result:
    with threadpool_limits(1):
        return function(task)
