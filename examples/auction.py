"""The paper's combinatorial auction: the best package of supermarket items, beside what greedy and BC-ICG find.

Each item's own utility is drawn from [1, 2]. A pair's mutual utility grows in proportion to the number of baskets
that hold both, from -0.09 for none to 0.01 for the commonest pair.
"""

import argparse
import csv
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from asfm import fast

SIZES = (2, 3)


def mutual_utilities(path: Path) -> tuple[list[str], np.ndarray]:
    """The items of a file with one comma-separated basket on each line, and r."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        baskets = [{item.strip() for item in row} - {""} for row in csv.reader(file)]
    items = sorted(set().union(*baskets))
    holds = np.array([[item in basket for item in items] for basket in baskets], float, ndmin=2)
    together = holds.T @ holds
    np.fill_diagonal(together, 0)
    return items, -0.09 + 0.1 * together / together.max(initial=1)


def auction(items: list[str], mutual: np.ndarray, seed: int) -> fast.Pairwise:
    return fast.Pairwise(np.random.default_rng(seed).uniform(1, 2, len(items)), mutual, labels=items)


def package(result: fast.Result) -> str:
    return f"{', '.join(map(str, result.labels))} ({result.value:.4f})"


def tally(frequencies: dict[Hashable, int]) -> str:
    return ", ".join(f"{item} {count}" for item, count in frequencies.items())


def report(f: fast.Pairwise, k: int, master: str, time_limit: float) -> None:
    ten = fast.solve(f, k, top=10)
    # At the γ that they need, cuts are weak: BC-ICG finds good packages long before it can prove one.
    cuts = fast.solve(f, k, method="bc-icg", master=master, time_limit=time_limit)
    print(f"k = {k}")
    print(f"  γ by the paper's formula   {f.gamma_bound(k):.3f}")
    print(f"  γ that the cuts need       {f.gamma_bound(2 * k):.3f}")
    print(f"  greedy's package           {package(fast.solve(f, k, method='greedy'))}")
    print(f"  the optimum                {package(ten)}")
    print(f"  BC-ICG's package           {package(cuts)}, {cuts.status} after {cuts.stats.nodes} nodes")
    print(f"  items in the incumbents    {tally(cuts.frequencies('incumbents'))}")
    print(f"  items in the ten best      {tally(ten.frequencies())}")


def greedy_loss(f: fast.Pairwise, k: int) -> float:
    """The share of the optimum that greedy falls short by."""
    return 1 - fast.solve(f, k, method="greedy").value / fast.solve(f, k).value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baskets", type=Path, help="a file with the items of one basket on each line")
    parser.add_argument("--seed", type=int, default=0, help="of the utilities that are shown in full")
    parser.add_argument("--seeds", type=int, default=200, help="how many to count greedy's misses over")
    parser.add_argument("--master", choices=["native", "cbc"], default="native", help="what solves the BIPs")
    parser.add_argument("--time-limit", type=float, default=10, help="for BC-ICG, in seconds")
    options = parser.parse_args()
    try:
        items, mutual = mutual_utilities(options.baskets)
    except (OSError, UnicodeError, csv.Error) as error:
        parser.error(f"cannot read {options.baskets}: {error}")
    if len(items) < max(SIZES):
        parser.error(f"{options.baskets} has only {len(items)} items")
    print(f"{len(items)} items, seed {options.seed}")
    for k in SIZES:
        report(auction(items, mutual, options.seed), k, options.master, options.time_limit)
        losses = np.array([greedy_loss(auction(items, mutual, seed), k) for seed in range(options.seeds)])
        print(
            f"  greedy misses the optimum  for {np.count_nonzero(losses > 1e-9)} of {options.seeds} seeds, "
            f"by at most {losses.max(initial=0):.2%}"
        )


if __name__ == "__main__":
    main()
