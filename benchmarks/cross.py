"""Look for cliffs: cases that take over 3 times as long, plus a second, as HiGHS or as an equivalent form.

    python -m benchmarks.cross COUNT [FIRST_SEED [SECONDS [WORD ...]]]

runs that many cases of `cross_cases.py`, each for at most SECONDS, and with WORDs only those whose names hold them all.
A rival runs only for as long as it could still show a cliff. Building the objective is timed; compilation and building
HiGHS's model are not. With `top`, the rival is the plain solve and the factor is 10.
"""

import contextlib
import itertools
import os
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import highspy
import numpy as np
import pytest
import threadpoolctl
from scipy import sparse

from asfm import fast
from asfm.errors import is_infeasible
from benchmarks import peers
from benchmarks.cross_cases import CONSTRAINTS, FAMILIES, OPTIONS, QUESTIONS, SIZES, Area, constraints

GAP, SHARE = 1e-3, 0.6  # the option "gap"; a target's share of what all sites reach


class Case(NamedTuple):
    seed: int
    family: str
    size: str
    form: str
    constraint: str
    question: str
    option: str

    def __str__(self):
        return f"{self.seed}: {', '.join(self[1:])}"


class Finding(NamedTuple):
    case: Case
    ours: peers.Answer
    faster: dict[str, float]  # the rivals that show a cliff, with their seconds

    def __str__(self):
        rivals = "".join(f"  CLIFF: {name} {seconds:.2f} s" for name, seconds in self.faster.items())
        return (
            f"{self.case!s:<72} {self.ours.seconds:6.2f} s{'' if self.ours.proved else ', unproved'}{rivals}"
        )


def draw(seed):
    random = np.random.default_rng(seed)
    family, size, constraint, question, option = (
        str(random.choice([*axis])) for axis in (FAMILIES, SIZES, CONSTRAINTS, QUESTIONS, OPTIONS)
    )
    forms, _, has_targets, instead = FAMILIES[family](Area(seed, "small", False))
    if question == "target" and (not has_targets or option == "top"):
        question = "many"
    size, question, option = (dict(instead).get(word, word) for word in (size, question, option))
    return Case(seed, family, size, str(random.choice([*forms])), constraint, question, option)


class Problem:
    def __init__(self, case):
        self.case, self.area = case, Area(case.seed, case.size, case.option == "sorted")
        self.family, n = FAMILIES[case.family](self.area), self.area.n
        self.k = {"few": 6, "many": max(12, n // 10), "target": n // 2}[case.question]
        self.arguments, self.rows = constraints(self.area, case.constraint, self.k)
        self.gap = GAP * (case.option == "gap")

    def solve(self, seconds):
        started = time.perf_counter()
        f = self.family.forms[self.case.form]()
        building = time.perf_counter() - started
        options = self.arguments | {"k": self.k, "time_limit": max(seconds - building, 0.0), "gap": self.gap}
        options |= {"threads": {"threads": 2}, "top": {"top": 3}}.get(self.case.option, {})
        with contextlib.ExitStack() as stack:
            if self.case.option == "executor":
                options["executor"] = stack.enter_context(ThreadPoolExecutor(2))
            try:
                if self.case.question == "target":
                    result = fast.solve_target(f, fraction=SHARE, **options | {"costs": self.area.costs})
                else:
                    result = fast.solve(f, **options)
            except fast.InputError as error:
                if is_infeasible(error):
                    return peers.Answer(np.nan, time.perf_counter() - started, False)
                if "before it found a set" not in str(error):
                    raise
                return peers.Answer(np.nan, seconds, False)
        return peers.Answer(result.value, building + result.stats.seconds, result.status != "time_limit")

    def by_highs(self, seconds):
        model, n = self.family.model(), self.area.n
        width, (sides, lower, upper) = len(model.gains), zip((np.ones(n), 0, self.k), *self.rows, strict=True)
        padded = sparse.hstack(
            [sparse.csr_array(np.array(sides, float)), sparse.csr_array((len(sides), width - n))]
        )
        rows, aim = sparse.vstack([model.rows, padded]), model.gains
        lower, upper = np.append(np.full(len(model.limits), -np.inf), lower), np.append(model.limits, upper)
        if is_target := self.case.question == "target":
            f = self.family.forms[self.case.form]()
            rows, aim = (
                sparse.vstack([rows, model.gains[None]]),
                np.append(-self.area.costs, np.zeros(width - n)),
            )
            lower, upper = np.append(lower, SHARE * f(range(n))), np.append(upper, np.inf)
        binaries, offset = width if model.integral else n, 0.0 if is_target else model.constant
        answer = peers._highs(
            highspy.ObjSense.kMaximize,
            binaries,
            aim,
            rows,
            lower,
            upper,
            seconds,
            gap=self.gap,
            offset=offset,
        )
        return answer._replace(value=answer.value * (-1 if is_target else model.sign))


def rivals(case, problem):
    """The ways to the same answer, each as a function of its time limit."""
    ways = {}
    if case.option in ("sorted", "threads", "executor", "top"):
        ways[f"without {case.option}"] = Problem(case._replace(option="none")).solve
    if case.option != "top":
        for form in [form for form in problem.family.forms if form != case.form][:2]:
            ways[form] = Problem(case._replace(form=form)).solve
        if problem.family.model:
            ways["HiGHS"] = problem.by_highs
    return ways


def examine(case, seconds):
    problem, faster = Problem(case), {}
    ours = problem.solve(seconds)
    allowed = (ours.seconds - 1) / (10 if case.option == "top" else 3)
    for name, solve in rivals(case, problem).items() if allowed > 0 else ():
        if (other := solve(allowed)).proved:
            assert not ours.proved or ours.value == pytest.approx(other.value, rel=1e-5 + 2 * problem.gap), (
                case,
                name,
            )
            if other.seconds < allowed:
                faster[name] = other.seconds
    return Finding(case, ours, faster)


def sample(count, first=0, seconds=10.0, words=()):
    """The findings of `count` cases, one at a time."""
    cases = (case for case in map(draw, itertools.count(first)) if all(word in str(case) for word in words))
    for case in itertools.islice(cases, count):
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),
            threadpoolctl.threadpool_limits(1),
        ):
            yield examine(case, seconds)


def main(count, first=0, seconds=10.0, *words):
    os.environ["ASFM_COMPILE"] = "always"
    findings = []
    for finding in sample(int(count), int(first), float(seconds), words):
        findings.append(finding)
        print(finding, flush=True)
    cliffs, unproved = sum(bool(one.faster) for one in findings), sum(not one.ours.proved for one in findings)
    print(f"{len(findings)} cases, {unproved} unproved, {cliffs} cliffs")
    return bool(cliffs)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
