"""What each tectonic class adds to the fields that all share: a level, and a trend with length."""

import numpy as np

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import path_features
from oq_cgmfas.model.classes import ClassTrend
from oq_cgmfas.model.frequency import SMOOTHING, smoother
from oq_cgmfas.model.training_base import hats

from ..records import Records

LENGTHS = np.array([15, 25, 40, 60, 90, 130, 190, 280, 400.0])  # km; it is flat beyond them
_LEVEL, _STEP = 1.0, 0.12  # prior standard deviations; the trend is a random walk over LENGTHS


class ClassEffects:
    """Columns of the process's design, and their `weights` by frequency and case.

    Records of one class have none.
    """

    def __init__(self, records: Records, shape: tuple[int, int]) -> None:
        count, self._smoother = len(records.class_names), smoother(records.frequencies, SMOOTHING)
        self._tectonic = records.tectonic
        self._hats = hats(path_features(records.geometry)[:, -1], LENGTHS)
        self._walk = np.tri(len(LENGTHS)) * np.append(_LEVEL, [_STEP] * (len(LENGTHS) - 1))
        member = np.eye(count)[records.tectonic][:, : count if count > 1 else 0]
        columns = member[:, :, None] * (self._hats @ self._walk)[:, None]
        self.design = columns.reshape(len(records), member.shape[1] * len(LENGTHS))
        self.weights = np.zeros((self.design.shape[1], *shape))

    def of(self, number: int, case: int, shared: Array) -> tuple[Array, ClassTrend]:
        """A class's level (F,) and trend. With the trend its path term has a mean of zero.

        `shared` (F,) is the mean of the shared path term over its records.
        """
        own = self.weights[number * len(LENGTHS) : (number + 1) * len(LENGTHS), :, case]
        values = self._walk @ own @ self._smoother
        level = self._hats[self._tectonic == number].mean(axis=0) @ values + shared
        return level, ClassTrend(LENGTHS, values - level)
