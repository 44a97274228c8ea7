"""Where the blocks live: in this process, or on Dask workers."""

from __future__ import annotations

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from coopexp.errors import Failed, InputError
from coopexp.synthesis.consensus.block import Block

# Calls one method of every block, each with its own arguments.
Pool: TypeAlias = Callable[[str, list[tuple[Any, ...]]], list[Any]]


class Lost(Failed):
    """The workers did not answer."""


@contextlib.contextmanager
def pool(
    blocks: list[Block], workers: int, scheduler: str | None, timeout: float
) -> Iterator[Pool]:
    """A scheduler's workers, a local cluster on loopback, or else this process."""
    if not workers and scheduler is None:
        yield lambda method, each: [_call(b, method, a) for b, a in zip(blocks, each, strict=True)]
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
        address = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = Client(address, timeout=min(timeout, 20), set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"synthesis.scheduler: no Dask scheduler answers at {scheduler} ({error}). "
                f"Start one with 'dask scheduler', or set synthesis.workers instead."
            ) from None
        stack.callback(_close, client)
        yield _Cluster(client, blocks, timeout)


class _Cluster:
    """Blocks are sent once. If a worker dies, Dask builds its blocks again on another."""

    def __init__(self, client: Any, blocks: list[Block], timeout: float) -> None:
        self.client, self.blocks, self.timeout = client, blocks, timeout
        self.held: list[Any] = []

    def __call__(self, method: str, each: list[tuple[Any, ...]]) -> list[Any]:
        try:
            workers = sorted(self.client.nthreads()) or [None]

            def submit(k: int, *call: Any) -> Any:
                worker = workers[k % len(workers)]
                where = {"workers": worker, "allow_other_workers": True} if worker else {}
                return self.client.submit(*call, pure=False, **where)

            self.held = self.held or [submit(k, _keep, b) for k, b in enumerate(self.blocks)]
            futures = [submit(k, _call, self.held[k], method, a) for k, a in enumerate(each)]
            with self.client.as_current():
                self._wait(futures)
            return [future.result(self.timeout) for future in futures]
        except (InputError, Lost):
            raise
        except Exception as error:
            raise Lost(f"The Dask cluster failed ({type(error).__name__}: {error}).") from None

    def _wait(self, futures: list[Any]) -> None:
        from distributed import wait

        pending, deadline = set(futures), time.monotonic() + self.timeout
        while pending:
            with contextlib.suppress(TimeoutError):
                pending = wait(pending, 1, return_when="FIRST_COMPLETED").not_done
                deadline = time.monotonic() + self.timeout
            if time.monotonic() > deadline:
                raise Lost(f"No Dask worker answered for {self.timeout:g} s (synthesis.timeout).")


def _keep(block: Block) -> Block:
    return block


def _call(block: Block, method: str, arguments: tuple[Any, ...]) -> Any:
    return getattr(block, method)(*arguments)


def _close(client: Any) -> None:
    with contextlib.suppress(Exception):  # Its scheduler may be gone.
        client.close(timeout=5)
