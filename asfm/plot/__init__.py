"""Pictures of results. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them.

They need the `plot` extra.
"""

from asfm.plot.curves import history, profile, sizes
from asfm.plot.maps import sites

__all__ = ["history", "profile", "sites", "sizes"]
