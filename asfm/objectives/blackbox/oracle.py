"""A user's own function."""

import contextlib
import ctypes
import functools
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort
from asfm.kernels.compiler.cache import off_the_clock
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.blackbox.monotone_bound import MonotoneBound
from asfm.kernels.families.blackbox.oracle import CALLBACK, OracleFailedError, new_calls, oracle_value
from asfm.kernels.tree.search import BoundingMethod
from asfm.objectives.base import Objective
from asfm.objectives.inputs.arrays import as_labels
from asfm.objectives.inputs.types import LabelsLike
from asfm.objectives.parts import BlackBox, Bound, Kernel, Parts, Poll, Scores, Shape

# From this much work for a set, a compiled or batched function too is asked about one set at a time.
_SLOW_CALL = 1e5


class Oracle(Objective):
    """f(S) = fn(positions), for a non-decreasing function of your own.

    Within one call of `solve`, no set is evaluated twice while the cache has room, and `stats.evaluations` counts
    the sets evaluated. An exception that `fn` raises reaches the caller.

    Args:
        fn: Takes a sorted int64 array, which may be empty, and returns a finite number. A function compiled with
            `numba.njit` runs inside the compiled search.
        n: The number of candidates.
        gamma: Your promise of a submodular ratio: 1.0 for a submodular function, or None to promise only that it
            is non-decreasing. A proof is only as good as this promise.
        batch: `fn` takes a list of such arrays, and returns a value for each.
        labels: The candidates' labels; by default the positions.
        cache_bytes: The most memory that the cache of values may take. When it is full it starts afresh.
        call_seconds: About how long `fn` takes for one set. The search spends up to that much of its own work to save
            a call. Give it if calls take a millisecond or more.
    """

    _INCIDENTAL = ("cache_bytes", "call_seconds")

    def __init__(
        self,
        fn: Callable[[Any], Any],
        n: int,
        *,
        gamma: float | None,
        batch: bool = False,
        labels: LabelsLike = None,
        cache_bytes: int = 2**29,
        call_seconds: float | None = None,
    ) -> None:
        if not callable(fn):
            raise InputError(f"fn must be a function, not {fn!r}")
        self.n = checks.whole(n, "n", 1)
        self.labels = as_labels(labels, self.n)
        ratio = 0.0 if gamma is None else checks.ratio(gamma)
        cache_bytes = checks.whole(cache_bytes, "cache_bytes", 1)
        more = {}
        if call_seconds is not None:
            more["call_seconds"] = checks.non_negative(call_seconds, "call_seconds")
        self._define(function=fn, ratio=ratio, batched=bool(batch), cache_bytes=cache_bytes, **more)

    def _derive(
        self,
        function: Callable[[Any], Any],
        ratio: float,
        batched: bool,
        cache_bytes: int,
        call_seconds: float | None = None,
    ) -> None:
        self._function, self._ratio, self._batched, self._cache_bytes = function, ratio, batched, cache_bytes
        self._call_work = None if call_seconds is None else 1e9 * min(call_seconds, 1e9)

    def _parts(self) -> Parts:
        """Until a session is opened, there is no data for the kernels."""
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(lambda members: self._evaluate([members])[0]),
            Kernel((), 2, gain_work=100.0),
            Shape(lambda size: self._ratio, promised=True),
            black_box=BlackBox(self._batched, lambda: 0),
            session=self._session,
        )

    def _evaluate(self, sets: list[Ints]) -> list[float]:
        """The function's checked values. It gets copies, which it may keep or change."""
        if not self._batched:
            return [_finite(self._function(sets[0].copy()), sets[0])]
        answers = self._function([members.copy() for members in sets])
        if not isinstance(answers, Iterable) or len(answers := list(answers)) != len(sets):
            raise InputError(
                f"the oracle was given {len(sets)} sets, and must return as many values: {answers!r:.80}"
            )
        return [_finite(answer, members) for answer, members in zip(answers, sets, strict=True)]

    @contextlib.contextmanager
    def _session(self, poll: Poll) -> Iterator[Parts]:
        session = _Session(self)
        try:
            yield session.begin(poll)
        except OracleFailedError:
            if session.error is None:  # another term of a sum has failed
                raise
            raise session.error from None
        finally:
            session.end()


def _finite(answer: Any, members: Ints) -> float:
    try:
        value = math.nan if isinstance(answer, str | bytes) else float(answer)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        shown = "NaN" if isinstance(answer, float) and math.isnan(answer) else f"{answer!r:.60}"
        raise InputError(
            f"the oracle returned {shown} for the set {members.tolist()}: it must return a finite number"
        )
    return value


def _compiled_callback(function: Dispatcher) -> Any:
    """A C function that calls a Numba function, or None if compiled code cannot call it, as in object mode."""
    if not is_jitted(function):
        return None
    # Python then calls it, and whatever is wrong with it is raised there.
    with off_the_clock(), contextlib.suppress(NumbaError):
        function.get_call_template((numba.int64[::1],), {})  # compiles it, if it can be
        versions = function.overloads.values()
        if not any(version.objectmode for version in versions):
            return _callback_of(function, *(version.entry_point for version in versions))
    return None


@functools.lru_cache(maxsize=64)
def _callback_of(function: Dispatcher, *_versions: object) -> Any:
    """A callback that passes the set in the mailbox to the function, and returns NaN if that raises.

    It holds a copy of the function's code, so it is made again for each version that `recompile` gives.
    """

    def callback(address: Ints) -> float:
        mailbox = numba.carray(address, 2 + address[1])
        try:
            return float(function(mailbox[2:]))
        except Exception:
            return math.nan

    return numba.cfunc(numba.float64(numba.types.CPointer(numba.int64)))(callback)


class _Session:
    """An oracle with a cache of its own, for the length of one call."""

    error: BaseException | None = None  # why the last call failed

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, function = oracle, oracle._function
        self._poll: Poll = None
        self._direct = None if oracle._batched else _compiled_callback(function)
        compiled = self._direct.address if self._direct else 0
        self._server = self._serve()
        next(self._server)
        self._callback = CALLBACK(self._server.send)
        python = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self._data = new_calls(python, compiled, oracle.n, oracle._batched, oracle._cache_bytes)

    def begin(self, poll: Poll) -> Parts:
        data, parts, n = self._data, self._oracle._parts(), self._oracle.n
        # Subtracting a positive f(∅) can only gain precision, since no value lies below it.
        empty = oracle_value(data, np.empty(0, np.int64))
        data.ledger["shift"] = shift = max(empty, 0.0)
        noise, self._poll = 1e-14 * abs(empty), poll

        def method(gains: GainBound, size: int, effort: Effort) -> BoundingMethod:
            if gains.inverse_gamma < math.inf:
                return gains
            return MonotoneBound(
                noise, np.zeros((size + 2, n), bool), np.zeros(size + 1), np.zeros((2, n), bool)
            )

        call_work = self._oracle._call_work
        is_slow = call_work is not None and call_work >= _SLOW_CALL
        return parts._replace(
            scores=Scores(lambda members: oracle_value(data, members) - shift, shift, noise=noise),
            # A call into Python costs at least 5 µs. Most gains come from the cache, however slow a call is.
            kernel=parts.kernel._replace(
                data=data, gain_work=100.0 if self._direct and not is_slow else 5000.0
            ),
            bound=Bound(method, uses_gamma=True),
            black_box=BlackBox(
                data.batch and not is_slow,
                lambda: int(data.ledger["calls"][0]),
                functools.partial(oracle_value, data),
                self._takes,
                call_work,
                lambda: self.error,
            ),
            session=None,
        )

    def _takes(self, members: Ints) -> bool:
        poll, self._poll = self._poll, None  # so that a failure is the function's own
        try:
            oracle_value(self._data, members)
        except OracleFailedError:
            if not isinstance(self.error, Exception):
                raise
            self.error = None
            return False
        finally:
            self._poll = poll
        return True

    def end(self) -> None:
        self._server.close()

    def _serve(self) -> Generator[float, object, None]:
        """Answers the kernels' calls. As a generator it resumes inside the `try`, so that a Ctrl-C which came
        during compiled code is raised where it is caught, and not lost in the C callback.
        """
        value, stride, before = 0.0, 1, 0.0
        while True:
            try:
                while True:
                    yield value
                    if self._poll is not None:
                        self._poll()
                    value = self._answer()
                    if self._direct:  # come back to Python about every 10 ms, to look at the clock
                        now = time.perf_counter()
                        stride, before = 2 * stride if now - before < 0.01 else max(1, stride // 4), now
                        self._data.ledger["direct_until"] = self._data.ledger["calls"] + stride
            except GeneratorExit:
                return
            except BaseException as error:
                self.error, value = error, math.nan

    def _answer(self) -> float:
        mailbox = self._data.mailbox
        size = int(mailbox[1])
        if not self._data.batch:
            return self._oracle._evaluate([mailbox[2 : 2 + size]])[0]
        letters = mailbox[1 : 1 + mailbox[0] * (size + 1)].reshape(-1, size + 1)
        self._data.answers[: len(letters)] = answers = self._oracle._evaluate(list(letters[:, 1:]))
        return answers[0]
