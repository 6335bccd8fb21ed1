"""The deflected subgradient step, against its formula."""

from types import SimpleNamespace

import numpy as np
import pytest

from asfm.kernels.bounds.subgradient import subgradient_step


@pytest.mark.parametrize("least_norm", [0.0, 100.0])
def test_a_step_follows_the_formula_and_stays_in_the_box(least_norm):
    random, rows = np.random.default_rng(0), np.arange(0, 30, 2)
    u, (g, d), metric = random.choice([0, 0.5, 1], 30), random.normal(size=(2, 30)), random.random(30)
    dual = SimpleNamespace(multipliers=u.copy(), subgradient=g, direction=d.copy(), metric=metric)
    assert subgradient_step(dual, rows, 9.0, 0.7, (0.0, 1.0), least_norm)
    d = np.where(np.where(g + 0.7 * d > 0, u > 0, u < 1), g + 0.7 * d, 0)[rows]
    u[rows] = np.clip(u[rows] - 9 * d / max(metric[rows] @ d**2, least_norm), 0, 1)
    assert dual.multipliers == pytest.approx(u)


def test_there_is_no_step_out_of_the_box():
    dual = SimpleNamespace(
        multipliers=np.zeros(3), subgradient=np.ones(3), direction=np.zeros(3), metric=np.ones(3)
    )
    assert not subgradient_step(dual, range(3), 1.0, 0.7, (0.0, 1.0), 0.0)
