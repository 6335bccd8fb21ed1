"""One interface for a `concurrent.futures` executor and a Dask client."""

import math
import pickle
import sys
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from time import monotonic, sleep
from typing import Any, NamedTuple

from asfm.checks import usable_cores
from asfm.errors import InputError


class Remote:
    """The user's executor. It is never shut down from here."""

    def __init__(self, executor: Any) -> None:
        # Whoever holds a client has imported Dask.
        distributed = sys.modules.get("distributed")
        self.client = executor if distributed and isinstance(executor, distributed.Client) else None
        if self.client is None and not isinstance(executor, Executor):
            raise InputError(
                "executor must be a concurrent.futures executor or a dask.distributed.Client, "
                f"not {executor if isinstance(executor, type) else type(executor).__name__}"
            )
        if self.client is not None and self.client.status != "running":
            raise InputError(f"executor is a Dask client that is {self.client.status}")
        self.shares_memory = isinstance(executor, futures.ThreadPoolExecutor)
        self._executor = executor if self.client is None else _DaskExecutor(self.client)
        self._workers = getattr(executor, "_max_workers", None) or usable_cores()
        self._counted = -math.inf

    def workers(self) -> int:
        """How many tasks can run at once. A cluster may grow or shrink, so it is asked again now and then."""
        if self.client is not None and self.client.status == "running" and monotonic() > self._counted + 1:
            with suppress(Exception):  # a scheduler that is busy, or dying, leaves the last count standing
                self._workers = max(1, sum(self.client.nthreads(callback_timeout=1).values()))
            self._counted = monotonic()
        return self._workers

    def submit(self, function: Callable[..., object], *arguments: object) -> Future:
        """Start a task. If the executor takes no more, the future holds a BrokenExecutor."""
        try:
            return self._executor.submit(function, *arguments)
        except Exception as error:
            refused: Future = Future()
            refused.set_exception(BrokenExecutor(f"{type(error).__name__}: {error}"))
            return refused


class _DaskExecutor(Executor):
    """Wraps Dask's executor, whose futures would never end if the scheduler were lost. These futures then fail."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._pending: set[Future] = set()
        self._lock = threading.Lock()
        self._watched = False

    def submit(self, function: Callable[..., object], /, *arguments: object, **options: object) -> Future:
        if self._client.status != "running":
            raise self._loss()
        theirs, ours = self._executor.submit(function, *arguments, **options), Future[object]()
        with self._lock:
            self._pending.add(ours)
            if not self._watched:
                self._watched = True
                threading.Thread(target=self._watch, daemon=True).start()
        ours.add_done_callback(lambda _: self._forget(ours, theirs))
        theirs.add_done_callback(lambda _: self._pass_on(theirs, ours))
        return ours

    def _loss(self) -> BrokenExecutor:
        return BrokenExecutor(f"the Dask client has lost its scheduler, and is {self._client.status}")

    def _forget(self, ours: Future, theirs: Future) -> None:
        with self._lock:
            self._pending.discard(ours)
        if ours.cancelled() and self._client.status == "running":
            theirs.cancel()

    def _pass_on(self, theirs: Future, ours: Future) -> None:
        with suppress(futures.InvalidStateError):
            if (failure := failure_of(theirs)) is None:
                ours.set_result(theirs.result())
            else:
                ours.set_exception(failure if self._client.status == "running" else self._loss())

    def _watch(self) -> None:
        """Fail the pending futures if the client loses its scheduler. Runs while any are pending."""
        while True:
            sleep(0.1)
            with self._lock:
                if not (pending := list(self._pending)):
                    self._watched = False
                    return
            for future in pending if self._client.status != "running" else ():
                with suppress(futures.InvalidStateError):
                    future.set_exception(self._loss())


class _Parcel(NamedTuple):
    name: str
    pickled: bytes | None  # or a Dask future, which reaches the task as bytes


class Shared:
    """Data that many tasks need, and that should travel to each worker only once."""

    def __init__(self, remote: Remote, data: object) -> None:
        self._held: Any = data
        # A plain executor cannot address a worker. So its first tasks carry the data, and then one for each miss.
        self._owed = math.inf
        if remote.shares_memory:
            return
        import cloudpickle

        try:
            pickled = cloudpickle.dumps(data)
        except Exception as error:
            raise InputError(f"f cannot be sent to the executor's workers: {error}") from error
        if remote.client is None:
            self._owed = remote.workers()
        else:
            # Dask makes a task's result again if its holders die, which it cannot do for scattered data.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                pickled = remote.client.submit(bytes, pickled, pure=False)
        self._held = _Parcel(uuid.uuid4().hex, pickled)

    def parcel(self) -> object:
        """The argument from which a task will `unpack` the data."""
        if not self._owed:
            return _Parcel(self._held.name, None)
        self._owed -= 1
        return self._held

    def missed(self) -> None:
        """A task has found its worker without the data."""
        self._owed += 1


# In a worker: the latest data, by name.
_unpacked: dict[str, object] = {}
_MOST_UNPACKED = 2


def unpack(parcel: object) -> Any:
    """The shared data, or None if this worker has not been sent it."""
    if not isinstance(parcel, _Parcel):
        return parcel
    data = _unpacked.get(parcel.name)
    if data is None and parcel.pickled is not None:
        data = _unpacked[parcel.name] = pickle.loads(parcel.pickled)
        for name in list(_unpacked)[:-_MOST_UNPACKED]:
            _unpacked.pop(name, None)
    return data


def failure_of(future: Future) -> BaseException | None:
    """Why a future that is done has no result, or None if it has one."""
    return futures.CancelledError("the task was cancelled") if future.cancelled() else future.exception()


def warn_of_loss(failure: BaseException) -> None:
    message = f"the executor lost a task, and such tasks are done in this process: {failure!r}"
    warnings.warn(message, RuntimeWarning, stacklevel=3)
