"""Where the work is done: in this process, or on Dask workers."""

from __future__ import annotations

import contextlib
import logging
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

from coopexp.errors import Failed, InputError, Obstacle, is_bug, require_count, require_positive
from coopexp.parameters import METHOD

Arguments: TypeAlias = tuple[Any, ...]
# Calls one method of every held object, each with its own arguments.
Held: TypeAlias = Callable[[str, list[Arguments]], list[Any]]

AHEAD = 3  # Tasks in flight for each worker: enough to keep it busy, and no more in its memory.


class Lost(Failed):
    """The workers did not answer."""

    def __str__(self) -> str:
        return f"{self.reason} Restore the workers and run again: a {METHOD.checkpoint} resumes."


@dataclass(frozen=True)
class Workers:
    """So many on loopback, or a scheduler's, or none. They get `timeout` seconds to answer."""

    count: int
    scheduler: str | None
    timeout: float

    def __post_init__(self) -> None:
        require_count(METHOD.workers, self.count, least=0, most=256)
        require_positive(METHOD.timeout, self.timeout)
        if not isinstance(self.scheduler, str | None):
            raise InputError(
                f"{METHOD.scheduler} must be an address such as tcp://127.0.0.1:8786, "
                f"not {self.scheduler!r}."
            )
        if self.count and self.scheduler is not None:
            raise InputError(f"Give {METHOD.workers} or {METHOD.scheduler}, not both.")

    @contextlib.contextmanager
    def pool(self) -> Iterator[Pool]:
        """Start them, or connect to them."""
        if not self.count and self.scheduler is None:
            yield Pool()
            return
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError(
                'Workers need the dask extra. In the clone: pip install ".[dask]"'
            ) from None
        with contextlib.ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            logger = logging.getLogger("distributed")
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
            address: Any = self.scheduler
            if self.count:
                stack.enter_context(_standard_start_method())
                address = stack.enter_context(
                    LocalCluster(
                        n_workers=self.count,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address="127.0.0.1:0",
                        scheduler_kwargs={"dashboard": False},
                        silence_logs=logging.CRITICAL,
                    )
                )
            try:
                client = Client(address, timeout=min(self.timeout, 20), set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"{METHOD.scheduler}: no Dask scheduler answers at {self.scheduler} "
                    f"({error}). Start one with 'dask scheduler', or set {METHOD.workers} instead."
                ) from None
            stack.callback(_close, client)
            yield _Cluster(client, self.timeout)


class Pool:
    """This process."""

    def each(self, work: Callable[..., Any], tasks: Iterable[Arguments]) -> Iterator[Any]:
        """`work(*task)` for each task, as they finish. Tasks are drawn only when they are due."""
        return (work(*task) for task in tasks)

    def hold(self, objects: Sequence[Any]) -> Held:
        """Keep objects where the work is done, for many calls."""
        return lambda method, each: [
            _call(held, method, a) for held, a in zip(objects, each, strict=True)
        ]


class _Cluster(Pool):
    """If a worker dies, Dask runs its tasks and builds its objects again on another."""

    def __init__(self, client: Any, timeout: float) -> None:
        self.client, self.timeout = client, timeout

    def each(self, work: Callable[..., Any], tasks: Iterable[Arguments]) -> Iterator[Any]:
        waiting, running = iter(tasks), set[Any]()
        while True:
            with _reported():
                room = AHEAD * max(sum(self.client.nthreads().values()), 1) - len(running)
            due = list(islice(waiting, max(room, 0)))
            with _reported():
                running |= {self.client.submit(work, *task, pure=False) for task in due}
                if not running:
                    return
                running -= (done := self._some_of(running))
            for future in done:
                with _reported():
                    result = future.result(self.timeout)
                yield result

    def hold(self, objects: Sequence[Any]) -> Held:
        held: list[Any] = []

        def call(method: str, each: list[Arguments]) -> list[Any]:
            with _reported():
                workers = sorted(self.client.nthreads()) or [None]

                def submit(k: int, *task: Any) -> Any:
                    worker = workers[k % len(workers)]
                    where = {"workers": worker, "allow_other_workers": True} if worker else {}
                    return self.client.submit(*task, pure=False, **where)

                held[:] = held or [submit(k, _keep, x) for k, x in enumerate(objects)]
                futures = [submit(k, _call, held[k], method, a) for k, a in enumerate(each)]
                running = set(futures)
                while running:
                    running -= self._some_of(running)
                return [future.result(self.timeout) for future in futures]

        return call

    def _some_of(self, futures: set[Any]) -> set[Any]:
        """Wait until at least one is done, and return those that are."""
        from distributed import wait

        deadline = time.monotonic() + self.timeout
        while time.monotonic() < deadline:
            with contextlib.suppress(TimeoutError), self.client.as_current():
                return set(wait(futures, 1, return_when="FIRST_COMPLETED").done)
        raise Lost(f"No Dask worker answered for {self.timeout:g} s ({METHOD.timeout}).")


@contextlib.contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Dask raises every kind once its scheduler is gone.
        if isinstance(error, Obstacle) or is_bug(error):
            raise
        raise Lost(f"The Dask cluster failed ({type(error).__name__}: {error}).") from None


@contextlib.contextmanager
def _standard_start_method() -> Iterator[None]:
    """A new process inherits the name of this one's start method, but does not know joblib's."""
    method = multiprocessing.get_start_method(allow_none=True)
    with contextlib.ExitStack() as stack:
        if method and method not in ("spawn", "fork", "forkserver"):
            stack.callback(multiprocessing.set_start_method, method, force=True)
            multiprocessing.set_start_method("spawn", force=True)
        yield


def _keep(held: Any) -> Any:
    return held


def _call(held: Any, method: str, arguments: Arguments) -> Any:
    return getattr(held, method)(*arguments)


def _close(client: Any) -> None:
    with contextlib.suppress(Exception):  # Its scheduler may be gone.
        client.close(timeout=5)
