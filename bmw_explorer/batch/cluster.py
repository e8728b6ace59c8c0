"""Running tasks on a Dask cluster, local or not."""

import logging
import os
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import joblib

from bmw_engine import BMWError
from bmw_explorer.memory import available_bytes

_BYTES_FOR_A_WORKER = 4e9
_POLL_SECONDS, _CONNECT_SECONDS, _REMINDER_SECONDS = 0.05, 15, 30


@dataclass(frozen=True)
class Failure:
    message: str


@dataclass(frozen=True)
class Cluster:
    client: Any
    say: Callable[[str], None]

    def run(self, task: Callable[..., Any], arguments: Mapping[str, tuple]) -> Iterator[tuple[str, Any]]:
        """Yield each name with its task's value or `Failure`, as they finish.

        Dask gives the task of a worker that dies to another.
        """
        # Wrapped so that Dask does not look inside the arguments for tasks of its own.
        names = {self.client.submit(_Call(task, own), pure=False): name for name, own in arguments.items()}
        next_check = time.monotonic() + 2
        while names:
            time.sleep(_POLL_SECONDS)
            for future in [future for future in names if future.status in ("finished", "error", "cancelled")]:
                yield names.pop(future), _outcome(future)
            if self.client.status != "running":
                raise _lost()
            if time.monotonic() > next_check:
                next_check = time.monotonic() + _REMINDER_SECONDS
                if not self._has_workers():
                    self.say("Waiting for a worker to join the cluster.")

    def _has_workers(self) -> bool:
        try:
            return bool(self.client.nthreads())
        except OSError as error:
            raise _lost() from error


@dataclass(frozen=True)
class _Call:
    task: Callable[..., Any]
    arguments: tuple

    def __call__(self) -> Any:
        try:
            return self.task(*self.arguments)
        except BMWError as error:
            return Failure(str(error))


def _outcome(future: Any) -> Any:
    import distributed

    if future.status == "cancelled":
        raise _lost()
    try:
        return future.result()
    except distributed.KilledWorker:
        return Failure("Every worker that took it died, probably for lack of memory. Use fewer --workers.")
    except CancelledError as error:
        raise _lost() from error
    # A fault in one section, even ours, must not cost the others.
    except Exception as error:
        return Failure(f"It stopped with {type(error).__name__}: {error}")


def _lost() -> BMWError:
    return BMWError("The scheduler was lost. Finished sections are kept: run the same command to go on.")


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise BMWError("Batches need Dask. Install it with: pip install 'dask[distributed]'") from error


def default_workers(sections: int) -> int:
    return max(1, min(sections, _cores(), int(available_bytes() / _BYTES_FOR_A_WORKER)))


def _cores() -> int:
    """`BMW_THREADS` if it is set, else the cores that affinity and control groups leave to this process."""
    asked = os.environ.get("BMW_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) > 0 else joblib.cpu_count()


@contextmanager
def connect(scheduler: str | None, workers: int, say: Callable[[str], None]) -> Iterator[Cluster]:
    """The cluster at `scheduler`, which is left running, or else one of `workers` processes on loopback."""
    import distributed

    with ExitStack() as stack:
        # Dask logs a traceback for each thing that this module reports in a sentence.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        address = scheduler or stack.enter_context(_local_cluster(workers))
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BMWError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address, such as "
                "tcp://127.0.0.1:8786, or leave out --scheduler to use this machine."
            ) from error
        stack.enter_context(client)
        yield Cluster(client, say)


def dask_setup(worker: Any) -> None:
    """Dask calls this in each local worker. Ctrl-C reaches them all, but is for the command to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _local_cluster(workers: int) -> Any:
    import distributed

    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        preload=[__name__],
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        # A fit checks its own memory, and has nothing that Dask could spill to disk.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env={"BMW_THREADS": os.environ.get("BMW_THREADS") or str(max(1, _cores() // workers))},
    )
