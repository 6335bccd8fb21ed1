"""The objectives, one family a folder. Import them from `asfm.fast`."""

from asfm.objectives import migration  # noqa: F401 (so that a pickle finds the old modules that it names)
