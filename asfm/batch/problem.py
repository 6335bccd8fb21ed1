"""One problem of a batch."""

import inspect
import math
from functools import cache
from typing import Any

from asfm.errors import InputError
from asfm.objectives.base import Objective
from asfm.result import Result, Status
from asfm.solvers.solve import solve


class Problem:
    """The arguments of one call to `solve`, kept for `solve_many`.

    Args:
        f: An objective; or a function of no arguments that builds one, such as
            `functools.partial(read, path, "facility")`. The worker calls it, so files are read in parallel
            and a bad one fails only its own problem.
        k: How many to choose.
        name: What to call the problem in a table of results.
        **options: Any other arguments of `solve`.
    """

    def __init__(self, f: Any, k: int | None = None, *, name: str | None = None, **options: Any) -> None:
        if not callable(f):
            raise InputError(
                f"f must be an objective, such as FacilityLocation(matrix), or a function that builds one, "
                f"not {type(f).__name__}"
            )
        for option in options:
            if option not in default_options():
                raise InputError(f"solve has no option {option!r}; it has {', '.join(default_options())}")
        self.f, self.k, self.name, self.options = f, k, name, options

    def __repr__(self) -> str:
        named = {"k": self.k, **({} if self.name is None else {"name": self.name}), **self.options}
        return f"Problem({self.f!r}, {', '.join(f'{name}={value!r}' for name, value in named.items())})"


@cache
def default_options() -> dict[str, object]:
    """The keyword arguments of `solve`, and their defaults."""
    parameters = inspect.signature(solve).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


def is_built(problem: Problem) -> bool:
    """Whether the problem holds an objective, and not a function that builds one."""
    return isinstance(problem.f, Objective)


def built(problem: Problem) -> Problem:
    """The problem with its objective built."""
    if is_built(problem):
        return problem
    try:
        inspect.signature(problem.f).bind()
    except TypeError:
        raise InputError(
            "f is a function that takes arguments: wrap a set function in Oracle(fn, n, gamma=...), "
            "or fix a builder's arguments with functools.partial"
        ) from None
    except ValueError:
        pass  # A built-in function may have no signature to check.
    f = problem.f()
    if not isinstance(f, Objective):
        raise InputError(f"the problem's function must return an objective, not {type(f).__name__}")
    return Problem(f, problem.k, name=problem.name, **problem.options)


def unanswered(cause: BaseException | str, status: Status = "failed") -> Result:
    """The result of a problem that failed or was not started."""
    error = cause if isinstance(cause, str) else f"{type(cause).__name__}: {cause}"
    return Result((), (), math.nan, math.nan, math.inf, status, None, False, "none", error=error)
