"""What a branch and bound must offer for threads or an executor's workers to share it."""

from collections.abc import Sized
from typing import Protocol, TypeVar

from asfm.solvers.run.run import Run


class OpenNode(Protocol):
    """A subproblem that can be pickled. None of its sets scores more than `bound`."""

    @property
    def bound(self) -> float: ...
    @property
    def chosen(self) -> Sized: ...
    @property
    def candidates(self) -> Sized: ...


Node = TypeVar("Node", bound=OpenNode)


class Searcher(Protocol[Node]):
    """One thread's search of one subproblem at a time. It offers what it finds to its run."""

    @property
    def work(self) -> float:
        """The counted work so far."""

    @property
    def bound(self) -> float:
        """A bound on what is left of the subproblem."""

    def load(self, subproblem: Node, /) -> None: ...

    def step(self) -> bool:
        """Search for a few milliseconds. Returns whether any of the subproblem is left."""

    def split(self) -> Node | None:
        """Give away the largest part that is not being worked on, if there is one."""

    def remainder(self) -> list[Node]:
        """What is left of the subproblem, largest part first."""


class Blueprint(Protocol[Node]):
    """The data from which a worker builds a run and a search of its own. It is sent once."""

    def run(self, time_limit: float, /) -> Run: ...

    def searcher(self, run: Run, first: Node, /) -> Searcher[Node]: ...
