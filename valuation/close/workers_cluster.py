"""Spreads the parts of a portfolio over a Dask cluster."""

# Dask leaves most of its functions unannotated.
# mypy: allow-untyped-calls

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import Event
from uuid import uuid4

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.client import ClosedClientError

from valuation.analysis.parts import Part, Pool, Progress, Result
from valuation.close.workers_task import Task
from valuation.errors import InputError

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
# How long a cluster may stand with no worker at all, as while they restart, before a run fails.
DESERTED_SECONDS = 60
LOOK_SECONDS = 2

# A part may carry its policies. Scattered, as Dask would advise, they die with their worker.
_CLIENT_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "2 GB"}
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    # Dask's own setting hands memory back after every array, only to fault it in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@contextmanager
def cluster_pool(
    count: int | None, address: str | None, progress: Progress | None = None
) -> Iterator[Pool]:
    """The workers of the scheduler at `address`, or else `count` that are started for the block."""
    with (
        _quietly(),
        dask.config.set(_CLIENT_SETTINGS),
        _connected(address) if address else local_cluster(count or 1) as client,
    ):
        yield pool_on(client, count or _slots(client), progress)


def pool_on(client: Client, slots: int, progress: Progress | None = None) -> Pool:
    """Dask gives the part of a worker that dies to another."""
    return Pool(progress, partial(_in_order, client, slots), slots)


@contextmanager
def local_cluster(count: int) -> Iterator[Client]:
    """Worker processes on loopback. Each has one thread, or else VALUATION_THREADS."""
    threads = os.environ.get("VALUATION_THREADS", "1")
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
            env={"VALUATION_THREADS": threads, "POLARS_MAX_THREADS": threads},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _in_order(
    client: Client, slots: int, work: Callable[[Part], Result], parts: Iterable[Part]
) -> Iterator[Result]:
    """Only enough parts are out at once to keep the workers busy, which bounds the memory."""
    name, pending = f"part-{uuid4().hex}", deque["Future[Result]"]()
    for number, part in enumerate(parts):
        with _losses_in_words():
            pending.append(client.submit(Task(partial(work, part)), key=(name, number)))
        if len(pending) >= 2 * slots:
            yield _result(client, pending.popleft())
    while pending:
        yield _result(client, pending.popleft())


def _result(client: Client, future: "Future[Result]") -> Result:
    finished = Event()
    future.add_done_callback(lambda _: finished.set())
    while not finished.wait(LOOK_SECONDS):
        _slots(client)
    with _losses_in_words():
        return future.result()


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs every connection, and a traceback for each fault that is raised here in words."""
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


@contextmanager
def _losses_in_words() -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise ConnectionError(
            "each worker that took one range of policies died. Check the workers' memory and logs"
        ) from None
    except (CancelledError, ClosedClientError, OSError):
        raise ConnectionError("the Dask cluster was lost. Run again once it is back") from None


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    with ExitStack() as stack:
        try:
            client = stack.enter_context(
                Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            )
        except ValueError:
            raise InputError.of(
                "this is not the address of a Dask scheduler",
                "Write it as tcp://HOST:8786",
                value=address,
            ) from None
        except OSError:
            raise ConnectionError(
                f"no Dask scheduler answers at {address}. Check the address, and that it is running"
            ) from None
        yield client


def _slots(client: Client) -> int:
    """How many parts the cluster takes at once, as soon as it has a worker."""
    deadline = time.monotonic() + DESERTED_SECONDS
    while time.monotonic() < deadline:
        with _losses_in_words():
            if threads := client.nthreads():
                return int(sum(threads.values()))
        time.sleep(0.2)
    raise ConnectionError("the Dask cluster has no worker. Start one, and run again")
