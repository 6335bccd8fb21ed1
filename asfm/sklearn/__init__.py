"""scikit-learn estimators that choose features, or rows, with a proof. They need the `sklearn` extra."""

from asfm.extras import require

require("sklearn", "sklearn")

from asfm.sklearn.exemplars import ExemplarSelector  # noqa: E402
from asfm.sklearn.features import BestSubsetSelector  # noqa: E402

__all__ = ["BestSubsetSelector", "ExemplarSelector"]
# Pickles name a class by its module, so let that be the public one.
BestSubsetSelector.__module__ = ExemplarSelector.__module__ = __name__
