"""The numbers that steer `auto`. They affect speed, never the optimum. All amounts of work are counted work.

A *step* is the work of one iteration of the objective's bound over all candidates.
"""

from typing import NamedTuple


class Routes(NamedTuple):
    """Presolve at the root, and the choice between the tree search and the location solver."""

    many_rows: int = 20_000  # presolve comes first with at least this many rows
    rows_per_candidate: int = 20  # and this many for each candidate
    few_pairs: int = 4000  # with fewer client-site pairs, only the tree is used
    quick_step: float = 1e5  # below this, a shallow tree without side constraints gets no rival
    slow_step: float = 1e6  # from here on, the location solver is the faster
    hopeless_step: float = 1e9  # and from here on the only way, even if memory cuts its lists short
    many_sites: int = 400  # with this many left after fixing, its own branching beats the tree
    trial_work: float = 2e7  # a shallow tree runs for this long before the two bounds are compared
    trial_steps: int = 3000  # and for this many steps more, if there are no side constraints
    better_gap: float = 0.6  # the location solver then takes over if it cuts the gap to this share


class Rounds(NamedTuple):
    """The restarts of the tree search, each with a stronger bound."""

    deep: int = 20  # a tree with this many levels is *deep*, and skips the brisk round
    restart_work: float = 5e4  # the gain bound gets this in any case, since a restart takes longer
    gain_work: float = 6e7  # the gain bound is kept if its whole search is forecast to take at most this
    gain_steps: int = 300  # plus this many steps
    brisk_work: float = 1e7  # the round with few iterations of the bound takes this
    brisk_steps: int = 2000  # plus this many steps
    alone_work: float = 2e7  # before threads or workers join; by then the root is bounded
    first_gain_work: float = 1e5  # where cuts apply: of the gain bound, before f of all candidates is tried
    plain_work: float = 1e8  # and before the cuts are
    lazy_work: float = 5e7  # lazy evaluation of an expensive oracle may take this
    call_work: float = 1.5e5  # plus this for each call, unless `call_seconds` says otherwise
    lazy_calls: int = 100  # times n·k: the calls after which it also searches with an artificial cutoff
    least_bounding_share: float = 0.05  # of that search's usual calls, for the slowest functions


class Handover(NamedTuple):
    """When a search hands over to HiGHS. Its allowance is a fraction of what HiGHS is likely to need."""

    tree_work: float = 5e3  # the tree's allowance, for each entry of the model
    location_work: float = 2.5e3  # the location solver's
    location_entries: int = 3000  # added to its entries, for HiGHS's start-up
    long_list: int = 10  # HiGHS's time grows with the square of the lists' length beyond this
    cover_work: float = 3e4  # the set-cover solver's allowance, for each entry
    cover_start: float = 1e8  # added to that
    cover_size: int = 40  # it keeps covers with fewer columns than this
    cover_gap: float = 0.04  # unless the relative gap is below this, so that HiGHS's cuts may close it
    wide_gap: float = 0.1  # beyond this gap, its allowance for each entry grows with the gap's cube
    closing: float = 0.7  # a search goes on while each doubling of its work cuts the gap to this share
    many_levels: int = 16  # each open level fewer than this doubles the tree's allowance
    most_grace: int = 32  # up to this factor


ROUTES, ROUNDS, HANDOVER = Routes(), Rounds(), Handover()
