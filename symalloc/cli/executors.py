"""The workers that --jobs and --scheduler ask for."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from symalloc.errors import InputError, MissingExtraError

CONNECT_SECONDS = 10


def executor_for(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    """A Dask client, a pool of processes, or None for work in this process."""
    if scheduler is not None:
        return _dask(scheduler)
    if jobs is not None and jobs > 1:
        return _processes(jobs)
    return nullcontext()


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to the command, and ends with it, even if that is killed."""
    import multiprocessing

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield pool
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


@contextmanager
def _dask(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError("--scheduler", "dask[distributed]", "dask") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running.") from None
    with client:
        yield client
