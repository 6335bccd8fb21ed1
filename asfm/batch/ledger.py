"""The state of one batch: the problems taken so far, their results and the progress bar."""

import warnings
from collections.abc import Iterable, Iterator, Sized
from typing import TYPE_CHECKING

from asfm.batch.problem import Problem, unanswered
from asfm.errors import InputError
from asfm.kernels.compiler.progress import is_watched
from asfm.result import Result

if TYPE_CHECKING:
    from tqdm import tqdm

_INTERRUPTED = unanswered("not solved: the batch was interrupted", "interrupted")


class Ledger:
    """Hands out the problems with their positions, and takes their results in any order."""

    def __init__(self, problems: Iterable[Problem], progress: bool | None) -> None:
        if not isinstance(problems, Iterable):
            kind = type(problems).__name__
            raise InputError(f"problems must be a list or generator of Problem, not {kind}")
        if isinstance(problems, list | tuple):
            for position, problem in enumerate(problems):
                if not isinstance(problem, Problem):
                    raise _not_a_problem(position, problem)
        self.total = len(problems) if isinstance(problems, Sized) else None
        self.halted = False
        self._source = iter(problems)
        self._exhausted = False
        self._results: list[Result | None] = []
        self._unsolved = _INTERRUPTED
        self._warnings: list[str] = []
        self._failures = 0
        self._bar = _bar(self.total, progress)

    def problems(self) -> Iterator[tuple[int, Problem]]:
        """Each problem in turn, taken from its source only when it is asked for."""
        while not self.halted and not self._exhausted:
            position = len(self._results)
            try:
                problem = next(self._source)
            except StopIteration:
                self._exhausted = True
                return
            except Exception as error:
                # Raising the error would discard every result so far.
                self._exhausted = True
                self._results.append(None)
                self.record(position, unanswered(error))
                self.warn(f"the batch ends at problem {position}, where its source raised {error!r}")
                return
            self._results.append(None)
            if isinstance(problem, Problem):
                yield position, problem
            else:
                self.record(position, unanswered(_not_a_problem(position, problem)))

    def record(self, position: int, result: Result, unsaved: OSError | None = None) -> None:
        """Record a result. If the checkpoint failed, start no more problems, since a rerun would repeat them."""
        self._results[position] = result
        if unsaved is not None and not self.halted:
            self.halted = True
            reason = f"the batch stopped because its checkpoint cannot be written: {unsaved.strerror}"
            self._unsolved = unanswered(f"not solved: {reason}")
            self.warn(reason)
        if self._bar is not None:
            if result.status == "failed":
                self._failures += 1
                self._bar.set_postfix(failed=self._failures, refresh=False)
            self._bar.update()

    def warn(self, message: str) -> None:
        """Give this warning when the batch ends."""
        self._warnings.append(message)

    def close(self) -> list[Result]:
        """A result for each problem. The unread rest of a generator gets a single one, to show the early end."""
        if self._bar is not None:
            self._bar.close()
        for message in self._warnings:
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        unread = int(not self._exhausted) if self.total is None else self.total - len(self._results)
        return [result or self._unsolved for result in self._results + [None] * unread]


def _not_a_problem(position: int, thing: object) -> InputError:
    return InputError(f"problems[{position}] must be a Problem(f, k), not {type(thing).__name__}")


def _bar(total: int | None, progress: bool | None) -> "tqdm | None":
    if not (is_watched() if progress is None else progress):
        return None
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=" problems", delay=0 if progress else 1)
