"""The method for large maps agrees with brute force, when each of its paths is forced on small inputs."""

import contextlib
from unittest import mock

from hypothesis import given
from hypothesis import strategies as st

from asfm.kernels.maps import neighbours
from asfm.solvers import solve
from asfm.solvers.maps import chart, components, scouts, search
from tests.cases import assert_solves, cases, make_constraints

KINDS = ("facility", "pmedian", "coverage", "places", "opening")


@contextlib.contextmanager
def on_lists(*, blind=False, highs=False, tiny=2):
    """Every solve goes to lists that start with one site. If `blind`, the sets must come from the tree."""
    patches = [
        mock.patch.dict(solve.METHODS, auto=lambda run: chart.Chart(run).finish()),
        mock.patch.multiple(neighbours, _FIRST_CLUSTERS=0, _FIRST_EXTRA=1),
        mock.patch.multiple(components, TINY=tiny, _LARGEST_SHARE=1.0),
    ]
    if highs:
        patches.append(mock.patch.object(search, "_WORK_PER_ENTRY", 0))
    if blind:
        patches += [
            mock.patch.object(scouts.Scout, "descend", lambda self: self._run.offer(self._run.incumbent)),
            mock.patch.object(scouts.Scout, "follow"),
            mock.patch.object(scouts.Scout, "search", return_value=(None, 1e9)),
            mock.patch.object(search, "_polish", return_value=0.0),
            mock.patch.object(chart.Chart, "_search_core"),
        ]
    with contextlib.ExitStack() as stack:
        for patch in patches:
            stack.enter_context(patch)
        yield


@given(cases(KINDS, largest=10), st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 2, 7]))
def test_every_answer_is_right(case, seed, blind, tiny):
    with on_lists(blind=blind, tiny=tiny):
        assert_solves(case, "auto", make_constraints(case.n, seed), time_limit=60)
