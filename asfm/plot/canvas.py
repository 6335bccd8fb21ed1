"""What the pictures share: new axes, a legend that hides nothing, and names that stay text."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from asfm.extras import require
from asfm.text import one_line

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# matplotlib finds a free corner for this many entries. More go beside the axes.
_MOST_INSIDE = 4


def axes(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    """The given axes, or else new ones."""
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained", figsize=size)[1]


def legend(ax: "Axes", entries: Sequence[tuple["Artist", object]], **style: Any) -> Any:
    """Add the entries to the legend, after those that the axes already have."""
    for artist, name in entries:
        # matplotlib leaves out a name that starts with an underscore, unless something invisible comes first.
        artist.set_label("\N{ZERO WIDTH SPACE}" * str(name).startswith("_") + one_line(name))
    if not style and len(ax.get_legend_handles_labels()[0]) > _MOST_INSIDE:
        style = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
    box = ax.legend(**style)
    for text in box.get_texts():
        text.set_text(text.get_text().removeprefix("\N{ZERO WIDTH SPACE}"))
    as_text(box.get_texts())
    return box


def as_text(texts: Sequence["Text"]) -> None:
    """Keep dollar signs from starting a formula, and find a font for letters that the usual one lacks."""
    lacking: set[str] = set()
    for text in texts:
        text.set(parse_math=False, usetex=False)
        if not text.get_text().isascii():
            lacking |= _add_fonts(text)
    if lacking:
        warnings.warn(
            f"no installed font has the letters {''.join(sorted(lacking)[:8])}, so they may be drawn as boxes. "
            "Install one that has them, such as Noto Sans CJK for Chinese, Japanese and Korean, and delete "
            f"the list of fonts in {require('matplotlib', 'plot').get_cachedir()}",
            stacklevel=4,
        )


def _add_fonts(text: "Text") -> set[str]:
    """Give the text the installed fonts that it needs. Returns the letters that none has."""
    fonts = require("matplotlib.font_manager", "plot")
    families = list(text.get_fontfamily())
    needed = {letter for letter in text.get_text() if letter.isprintable() and not letter.isspace()}
    for family in families:
        needed -= _letters(fonts.findfont(fonts.FontProperties(family=[family])))
    for font in sorted(fonts.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        if not needed:
            break
        # The font of last resort has a box for every letter.
        is_last_resort = "lastresort" in font.name.replace(" ", "").lower()
        if (
            font.style == "normal"
            and font.weight == 400
            and not is_last_resort
            and needed & _letters(font.fname)
        ):
            families.append(font.name)
            needed -= _letters(font.fname)
    text.set_fontfamily(families)
    return needed


@cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, require("matplotlib.font_manager", "plot").get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # matplotlib's list may name a font that is gone.
        return frozenset()
