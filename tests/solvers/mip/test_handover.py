"""When a search gives way to HiGHS."""

import itertools

import pytest

from asfm.solvers.mip.handover import HandoverRule


def handed_over_at(gap, levels=None):
    rule = HandoverRule(100)
    return next(work for work in itertools.count(1) if rule.is_due(work, gap(work), levels))


def test_a_stalled_search_gets_its_allowance():
    assert handed_over_at(lambda work: 1.0) == handed_over_at(lambda work: float("inf")) == 100


def test_a_search_goes_on_while_its_gap_closes():
    assert handed_over_at(lambda work: 1 / min(work, 400)) == 800


@pytest.mark.parametrize(("levels", "work"), [(40, 100), (14, 400), (1, 3200)])
def test_a_tree_with_few_open_levels_gets_longer(levels, work):
    assert handed_over_at(lambda work: 1.0, lambda: levels) == work
