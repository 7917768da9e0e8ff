"""What does not repeat from one earthquake to the next, as the training records showed it."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from .kernel import Kernel


@dataclass(frozen=True, eq=False)
class Aleatory:
    """Between two records i and j of one earthquake, in natural-log units squared,

        cov = event^2 + field^2 exp(-|scales (x_i - x_j)|) + noise^2 [i = j]

    where x are the path features. The field stands for directivity and the radiation pattern.
    """

    sd: Array  # (B, 3): event, field and noise
    scales: Array  # (8,) inverse lengths
    #: (R, B): the total standard deviation of small earthquakes about each region's mean. Data
    #: that were within-site have none.
    recorded: Array | None = None

    def covariance(self, band: int, features: Array, event: Array) -> Array:
        """(N, N) between records that have these `event` codes."""
        common, field, noise = np.square(self.sd[band])
        own = Kernel(np.ones(1), self.scales[None], 1)(features, features)
        return (event[:, None] == event) * (common + field * own) + noise * np.eye(len(event))
