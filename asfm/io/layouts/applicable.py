"""An option that does not apply to the objective or the layout gives an error or a warning."""

from asfm.io.options import OBJECTIVES, OF_PAIRS, SAMPLING, ReadOptions, flag
from asfm.io.source import Source

EVERYWHERE = (
    "objective format weights radius unserved noise opening times shape cap bonus criterion "
    "probability model samples seed threads skip delimiter decimal encoding sheet"
)
LOCATION = ("pmedian", "pcenter", "coverage")
_WEIGHTED = ("facility", "influence", "concave", "pairwise", "regression", *LOCATION)
_OBJECTIVES_OF_OPTION = {
    **dict.fromkeys(("radius", "sites"), LOCATION),
    "floor": ("pmedian", "coverage"),
    "same_places": (*LOCATION, "facility"),
    **dict.fromkeys(("shape", "cap"), ("concave",)),
    **dict.fromkeys(("unserved", "opening"), ("pmedian",)),
    "times": ("coverage",),
    "scenario": ("facility", "pmedian", "coverage", "influence", "concave"),
    "criterion": ("design",),
    **dict.fromkeys(("source", "probability", "undirected", "model", *SAMPLING), ("cascades",)),
    "noise": ("logdet", "variance"),
    "metric": (*LOCATION, *OF_PAIRS),
    "bonus": tuple(name for name in OBJECTIVES if name not in ("pmedian", "pcenter", "pdispersion")),
    **dict.fromkeys(("weight", "weights"), _WEIGHTED),
}


def require_objective(source: Source, options: ReadOptions) -> None:
    for name in options.given():
        if options.objective not in _OBJECTIVES_OF_OPTION.get(name, OBJECTIVES):
            fitting = " or ".join(_OBJECTIVES_OF_OPTION[name])
            raise source.error(f"{flag(name)} is for --objective {fitting}, not {options.objective}")
    if options.metric == "jaccard" and options.objective != "pdispersion":
        raise source.error(f"--metric jaccard is for --objective pdispersion, not {options.objective}")


def require_fitting(
    source: Source, options: ReadOptions, name: str, used: str, objectives: tuple[str, ...]
) -> None:
    if options.objective not in objectives:
        raise source.error(f"the layout {name!r} is for --objective {' or '.join(objectives)}")
    require_used(source, options, f"the layout {name!r}", used)


def require_used(source: Source, options: ReadOptions, what: str, used: str) -> None:
    allowed = f"{EVERYWHERE} {used} {'weight client repeated_weights' if options.weights else ''}".split()
    for name in options.given():
        if name not in allowed:
            raise source.error(f"{flag(name)} does not apply to {what}")


def warn_if_given(source: Source, options: ReadOptions, what: str, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            source.warn(f"{flag(name)} has no effect on {what}")
