"""Exact answers to large problems of special structure, by dynamic programming. Nothing here comes from asfm.

A set costs its sites' opening costs, and for each client the least of its cap and its costs at the open sites. Each
site uses a whole amount of one resource: 1 under k, or its price under a budget. A reference returns an array whose
row r holds the `top` least costs of the sets that use exactly r, in order.
"""

from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """Some clients, who reach only the sites from `first` on, and limits on groups of those sites."""

    first: int
    costs: np.ndarray  # clients by sites; inf where a site cannot serve
    cap: np.ndarray
    groups: tuple = ()  # (sites counted from `first`, their whole coefficients, at least, at most)
    surcharges: np.ndarray | None = None  # a further cost for each subset, in the order of `subsets`


def subsets(width):
    return np.arange(2**width)[:, None] >> np.arange(width) & 1


def subset_costs(block):
    """What the block's clients pay under each subset of its sites, or inf if that breaks a limit."""
    paid = block.cap[None]
    for column in block.costs.T:
        paid = np.vstack([paid, np.minimum(paid, column)])
    totals = paid.sum(axis=1) + (0 if block.surcharges is None else block.surcharges)
    for sites, amounts, least, most in block.groups:
        count = subsets(block.costs.shape[1])[:, sites] @ amounts
        totals[(count < least) | (count > most)] = np.inf
    return totals


def _least(one, other):
    """The least of two arrays of ranked costs."""
    top = one.shape[-1]
    return np.minimum(one, other) if top == 1 else np.sort(np.concatenate([one, other], -1))[..., :top]


def separable(blocks, opening, uses, top):
    """For blocks that share no site."""
    best = np.full((uses.sum() + 1, top), np.inf)
    best[0, 0] = 0.0
    for block in blocks:
        bits = subsets(width := block.costs.shape[1])
        own = slice(block.first, block.first + width)
        totals, used = subset_costs(block) + bits @ opening[own], bits @ uses[own]
        before, best = best, np.full_like(best, np.inf)
        for amount in np.unique(used):
            for cost in np.sort(totals[used == amount])[:top]:
                best[amount:] = _least(best[amount:], before[: len(best) - amount] + cost)
    return best


def banded(blocks, opening, uses, top):
    """For blocks of one width that start at the sites 0, 1, 2 and so on. A state is the last few sites' choices."""
    width = blocks[0].costs.shape[1]
    half = 2 ** (width - 1)
    best = np.full((half, uses.sum() + 1, top), np.inf)
    best[0, 0, 0] = 0.0
    for site, amount in enumerate(uses):
        opened = np.full_like(best, np.inf)
        opened[:, amount:] = best[:, :-amount] + opening[site]
        window = np.concatenate([best, opened])
        if site >= width - 1:
            window += subset_costs(blocks[site - width + 1])[:, None, None]
        best = _least(window[0::2], window[1::2])
    return np.sort(np.concatenate(list(best), axis=1))[:, :top]


def minimal_covers(towns, prices, top):
    """The least prices of the sets that meet every cap and have no needless member. A town is its amounts and caps."""
    best, first = np.zeros(1), 0
    for amounts, caps in towns:
        bits = subsets(width := amounts.shape[1])
        meets = (bits @ amounts.T >= caps).all(axis=1)
        without = np.arange(2**width)[:, None] ^ 1 << np.arange(width)
        totals = bits[meets & ~(meets[without] & (bits > 0)).any(axis=1)] @ prices[first : first + width]
        best, first = np.sort(best[:, None] + totals, axis=None)[:top], first + width
    return best


def on_a_line(places, demand, most):
    """The least p-median cost for each size up to `most`, where sorted whole places are both clients and sites."""
    mass, moment = (np.append(0, np.cumsum(each)) for each in (demand, demand * places))
    after = np.arange(1, len(places) + 1)
    left, right = after[:, None], after[None]
    middle = np.clip(places.searchsorted((places[:, None] + places) / 2), left, np.maximum(left, right))
    between = moment[middle] - moment[left] - places[:, None] * (mass[middle] - mass[left])
    between = between + places * (mass[right] - mass[middle]) - (moment[right] - moment[middle])
    between = np.where(left < right, between, np.inf)
    beyond = moment[-1] - moment[after] - places * (mass[-1] - mass[after])
    up_to, best = 1.0 * places * mass[after] - moment[after], [np.inf]  # by the last open site
    for _ in range(most):
        best.append((up_to + beyond).min())
        up_to = (up_to[:, None] + between).min(axis=0)
    return np.array(best)[:, None]


def dispersed(tables, k):
    """The greatest least distance among k points of towns that are far apart. There must be fewer towns than k."""
    bests = []  # of each town, for each size from 2 on. They fall with the size, so the largest are those to use.
    for table in tables:
        bits, least = subsets(len(table)), np.full(2 ** len(table), np.inf)
        for i, j in zip(*np.triu_indices(len(table), 1), strict=True):
            least = np.where(bits[:, i] & bits[:, j], np.minimum(least, table[i, j]), least)
        bests += [least[bits.sum(axis=1) == size].max() for size in range(2, len(table) + 1)]
    return sorted(bests, reverse=True)[k - len(tables) - 1]
