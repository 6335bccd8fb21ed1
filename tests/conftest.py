"""Hypothesis is seeded and quick by default. HYPOTHESIS_PROFILE may also be "brief" or "thorough"."""

import os
import signal

import pytest
from hypothesis import HealthCheck, settings

# The kernels under test are the compiled ones, in child processes too, however small the problem.
os.environ["ASFM_COMPILE"] = "always"
# A shell's background job inherits Ctrl-C as ignored, and the tests that press it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("brief", max_examples=15, derandomize=True, **_COMMON)
settings.register_profile("quick", max_examples=100, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=2000, derandomize=False, print_blob=True, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def set_clock(monkeypatch):
    """Takes a function that gives the time, by which every run in this process then goes."""
    from asfm.solvers.run.clock import Clock

    return lambda now: monkeypatch.setattr(Clock, "seconds", property(lambda _: float(now())))
