"""Every benchmark runs on one thread. Comparisons with peers are listed at the end of the run."""

import os
import statistics
from dataclasses import dataclass, field

import pytest
import threadpoolctl

# A warm-up on a small problem must compile the kernels.
os.environ["ASFM_COMPILE"] = "always"


@dataclass
class Ratios:
    """How many times better we are than a peer. Below 1 is a loss."""

    lines: list = field(default_factory=list)

    def record(self, name, ours, peer, target=None, unit="s"):
        """Note our cost and the peer's, and the least ratio that is aimed at. Returns the ratio."""
        self._add(name, f"{ours:10.4g} {unit} against {peer:10.4g} {unit}", peer / ours, target)
        return peer / ours

    def mean(self, name, ratios, target=None):
        """Note the geometric mean of several ratios."""
        self._add(name, f"mean of {len(ratios)}", statistics.geometric_mean(ratios), target)

    def _add(self, name, detail, ratio, target):
        verdict = "" if target is None else f"target {target:.3g}: {'met' if ratio >= target else 'MISSED'}"
        self.lines.append(f"{name:<58} {detail:>35} {ratio:10.2f} x  {verdict}")


_RATIOS = Ratios()


@pytest.fixture(scope="session")
def ratios():
    return _RATIOS


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpoolctl.threadpool_limits(1):
        yield


def pytest_terminal_summary(terminalreporter):
    if _RATIOS.lines:
        terminalreporter.section("ours against the peer")
        for line in _RATIOS.lines:
            terminalreporter.write_line(line)
