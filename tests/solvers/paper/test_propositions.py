"""The paper's propositions, on every pair of sets of small objectives, with their exact ratios."""

import itertools

import numpy as np
from hypothesis import given, settings

from asfm import fast
from tests import naive
from tests.cases import WITH_GAMMA, cases

SMALL = cases((*WITH_GAMMA, "perturbed", "oracle"), largest=5, smallest=3, extreme=False)
FEWER = settings(max_examples=settings().max_examples // 3)


class Table:
    """All values of f, by frozenset."""

    def __init__(self, f):
        self.n, self.ratio = f.n, fast.submodular_ratio(f)
        self.f = {frozenset(members): f(members) for members in naive.subsets(f.n)}
        self.slack = 1e-9 * max(map(abs, self.f.values()))
        self.pairs = list(itertools.product(self.f, repeat=2))

    def gain(self, element, members):
        return self.f[members | {element}] - self.f[members]

    def cap(self, members, others, first, second):
        """f(S) + f(j₁ | S) + f(j₂ | S) / γ̄ + Σ f(j | S) / γ, over the elements of `others`."""
        divisors = {second: self.ratio.gamma_bar, first: 1.0}
        gains = (self.gain(j, members) / divisors.get(j, self.ratio.gamma) for j in others - members)
        return self.f[members] + sum(gains)

    def holds(self, gamma):
        """Whether this γ satisfies (i), and whether it satisfies (ii)."""
        f, slack = self.f, self.slack
        one = all(f[a] - f[a & b] >= gamma * (f[a | b] - f[b]) - slack for a, b in self.pairs)
        nested = ((s, t, i) for s, t in self.pairs if s <= t for i in range(self.n) if i not in t)
        return one, all(self.gain(i, s) >= gamma * self.gain(i, t) - slack for s, t, i in nested)


@given(SMALL)
@FEWER
def test_proposition_1(case):
    table = Table(case.f)
    gamma, gamma_bar = table.ratio.gamma, table.ratio.gamma_bar
    assert table.holds(gamma) == (True, True)
    if gamma < 0.99:
        assert table.holds(gamma + 0.01) == (False, False)
    for s, t in table.pairs:
        lost = gamma * sum(table.gain(i, (s | t) - {i}) for i in s - t)
        for first, second in itertools.permutations(t - s, 2):
            assert table.gain(first, s) >= gamma_bar * table.gain(first, s | {second}) - table.slack  # (iii)
            assert table.f[t] <= table.cap(s, t, first, second) - lost + table.slack  # (iv); (v) if S ⊆ T


@given(SMALL)
@FEWER
def test_proposition_2(case):
    table = Table(case.f)
    for s, t in table.pairs:
        assert not s <= t or table.f[s] <= table.f[t] + table.slack  # what (i*) and (ii*) add
        for first, second in [*itertools.permutations(t - s, 2), (None, None)]:
            assert table.f[t] <= table.cap(s, t, first, second) + table.slack  # (iv*)


@given(SMALL)
@FEWER
def test_proposition_3_with_gamma_bar(case):
    """η meets every inequality at T if and only if η <= f(T): the least right-hand side is f(T) itself."""
    table = Table(case.f)
    choices = list(itertools.permutations(range(case.n), 2))
    for t, value in table.f.items():
        least = min(table.cap(s, t, *choice) for s in table.f for choice in choices)
        assert least >= value - table.slack  # if
        assert least <= value + table.slack  # only if


@given(cases((*WITH_GAMMA, "perturbed"), largest=7))
def test_proposition_3_as_the_bip_has_it(case):
    k = max(1, case.n // 2)
    sets = naive.subsets(case.n, k)
    constants, coefficients = fast.cuts(case.f, sets, fast.submodular_ratio(case.f, 2 * k).gamma)
    values = np.array([case.f(members) for members in sets])
    least = np.array([(constants + coefficients[:, list(members)].sum(axis=1)).min() for members in sets])
    slack = 1e-10 * np.abs(values).max()
    assert (least >= values - slack).all()  # if
    assert (least <= values + slack).all()  # only if


def test_the_starred_inequality_fails_where_f_decreases():
    table = Table(fast.Pairwise([1.0, 1.0, 1.0], np.full((3, 3), -2.0)))
    assert table.ratio.gamma == 1
    assert any(table.f[t] > table.cap(s, t, None, None) for s, t in table.pairs)
