"""The training data in memory."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import SITE, SOURCE, Domain
from oq_cgmfas.geometry.fault import Fault
from oq_cgmfas.model import COORDINATES
from oq_cgmfas.model.kriging import places_of
from oq_cgmfas.model.tectonics import CLASSES, CRUSTAL
from oq_cgmfas.model.training_base import TrainingBase
from oq_cgmfas.tables.flatfile import MIN_VALUES as MIN_VALUES
from oq_cgmfas.tables.planes import FINITE_FROM
from oq_cgmfas.tables.seen import LARGE_FROM as LARGE_FROM

from .regions import REGION_GAP, domain_of, limits_of

MAX_BANDS = 16
_FEW = 100  # records
#: The fields that have a value for each row, or are None.
OPTIONAL = ("vs30", "origins", "from_response", "classes", "rrup", "assumed", "coarse")
#: km. Deep earthquakes have a source field of their own, which is laid so far east of the others'.
DEEP, DEEP_SHIFT = (40.0, 50.0), np.array([10_000.0, 0.0])


@dataclass(frozen=True, eq=False)
class Records:
    """N recordings at F frequencies."""

    event: Array  # integer codes
    station: Array
    coordinates: Array  # (N, 5): hypo_lon, hypo_lat, hypo_depth, lon, lat
    frequencies: Array
    values: Array  # (N, F) residuals in ln units, NaN where missing
    within_site: bool = False  # event and station terms are already out
    provenance: dict[str, Any] = field(default_factory=dict)
    # For the carry-over to large earthquakes. The terms themselves depend on none of these.
    event_ids: Array = field(default_factory=lambda: np.empty(0, str))  # (N,) as in the table
    mag: Array = field(default_factory=lambda: np.empty(0))  # (N,)
    planes: dict[int, Fault] = field(default_factory=dict)  # by event code
    elsewhere: "Records | None" = None  # other regions' records, at the band centres
    region_gap: float = REGION_GAP  # km; see `regions`
    vs30: Array | None = None  # (N,) m/s; without it, site terms depend on position alone
    #: (N, 3) longitude, latitude and depth at which each path starts; without it, the hypocentre.
    origins: Array | None = None
    station_ids: Array = field(default_factory=lambda: np.empty(0, str))
    from_response: Array | None = None  # (N,) whether the values were found from SA and PGA
    base: TrainingBase | None = None  # what the values are residuals of, where that is known
    dates: dict[str, str] = field(default_factory=dict)  # by event id; see `seen.times_by_id`
    classes: Array | None = None  # (N,) tectonic, by name; without it, all are crustal
    bases: dict[str, TrainingBase | None] = field(default_factory=dict)  # of the further classes
    rrup: Array | None = None  # (N,) km, NaN where the table states none
    assumed: Array | None = None  # (N,) whether the station's Vs30 is not known
    ground: Array | None = None  # `Stations.ground`, where the base is known
    coarse: Array | None = None  # (N,) whether the values are from only a few measures
    measured: Array | None = None  # s: the periods of those measures; 0 is PGA

    def __len__(self) -> int:
        return len(self.event)

    def select(self, rows: Array) -> "Records":
        optional = {name: getattr(self, name) for name in OPTIONAL}
        return replace(
            self,
            **{name: values[rows] for name, values in optional.items() if values is not None},
            event=self.event[rows],
            station=self.station[rows],
            coordinates=self.coordinates[rows],
            values=self.values[rows],
            event_ids=self.event_ids[rows] if len(self.event_ids) else self.event_ids,
            station_ids=self.station_ids[rows] if len(self.station_ids) else self.station_ids,
            mag=self.mag[rows] if len(self.mag) else self.mag,
            planes={code: plane for code, plane in self.planes.items() if code in self.event[rows]},
        )

    def at(self, columns: Array) -> "Records":
        """Only these frequencies, and the records that have a value at one."""
        ground = None if self.ground is None else self.ground[:, columns]
        narrow = replace(
            self,
            frequencies=self.frequencies[columns],
            values=self.values[:, columns],
            ground=ground,
        )
        return narrow.select(np.flatnonzero(np.isfinite(narrow.values).any(axis=1)))

    @property
    def pairs(self) -> dict[str, Any]:
        """The coordinates as arguments of `Model.predict`."""
        return dict(zip(COORDINATES, self.coordinates.T))

    @property
    def counts(self) -> dict[str, int]:
        events, stations = (len(np.unique(codes)) for codes in (self.event, self.station))
        return {"records": len(self), "events": events, "stations": stations}

    @cached_property
    def checksum(self) -> str:
        digest = hashlib.sha256(bytes([self.within_site]))
        arrays = [self.event, self.station, self.coordinates, self.frequencies, self.values]
        arrays += [self.tectonic] if len(self.class_names) > 1 else []
        arrays += [self.assumed] if self.assumed is not None and self.assumed.any() else []
        for array in arrays + [each for each in (self.vs30, self.origins) if each is not None]:
            digest.update(np.nan_to_num(array.astype("<f8"), nan=-999).tobytes())
        return digest.hexdigest()

    @cached_property
    def class_names(self) -> list[str]:
        """The tectonic classes that it has, in their usual order."""
        return [CRUSTAL] if self.classes is None else [x for x in CLASSES if x in self.classes]

    @cached_property
    def tectonic(self) -> Array:
        """(N,): each record's place in `class_names`."""
        names = np.full(len(self), CRUSTAL) if self.classes is None else self.classes
        return (names[:, None] == self.class_names).argmax(axis=1)

    def domain_of_class(self, number: int) -> Domain:
        """The regions of all, with the depths and path lengths of that class."""
        if len(self.class_names) == 1:
            return self.domain
        return replace(self.domain, **limits_of(self.geometry[self.tectonic == number]))

    @cached_property
    def bands(self) -> list[Array]:
        """Groups of neighbouring frequency indices that share hyperparameters."""
        count = len(self.frequencies)
        if count <= MAX_BANDS:
            return list(np.arange(count)[:, None])
        logs = np.log(self.frequencies)
        band = np.rint((logs - logs[0]) / np.ptp(logs) * (MAX_BANDS - 1))
        return [np.flatnonzero(band == value) for value in np.unique(band)]

    @property
    def band_centres(self) -> Array:
        """The index of each band's middle frequency."""
        return np.array([band[len(band) // 2] for band in self.bands])

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.paths, self.region_gap)

    @cached_property
    def shares(self) -> Array:
        """(N, R): how far each record belongs to each region."""
        return self.domain.shares(self.geometry[:, SITE])

    @cached_property
    def region_means(self) -> Array:
        """(R, F): plain averages of the residuals; the overall one where a region has none."""
        overall = np.nanmean(self.values, axis=0)
        total = self.shares.T @ np.nan_to_num(self.values - overall)
        return overall + total / (self.shares.T @ np.isfinite(self.values) + 1e-3)

    @cached_property
    def small_event_scatter(self) -> Array:
        """(R, B): the standard deviation of residuals under M 5 about each region's mean.

        A region with few records gets mostly that of all regions together.
        """
        residuals = self.about_means[:, self.band_centres]
        counted = np.isfinite(residuals).astype(float)
        if len(self.mag):  # larger events count only where there are no others
            counted[self.mag >= FINITE_FROM] *= 1e-6
        squares = np.nan_to_num(residuals) ** 2 * counted
        overall = squares.sum(axis=0) / counted.sum(axis=0)
        return np.sqrt(
            (self.shares.T @ squares + _FEW * overall) / (self.shares.T @ counted + _FEW)
        )

    @property
    def magnitudes(self) -> Array:
        """(N,): `mag`, or 0 for an earthquake that has none, which so counts as small."""
        return np.nan_to_num(self.mag) if len(self.mag) else np.zeros(len(self))

    @property
    def paths(self) -> Array:
        """(N, 5): as `coordinates`, but from where each path starts."""
        if self.origins is None:
            return self.coordinates
        return np.column_stack([self.origins, self.coordinates[:, SITE]])

    @cached_property
    def geometry(self) -> Array:
        """Of `paths`."""
        return self.domain.geometry(*self.paths.T)

    @cached_property
    def epicentres(self) -> Array:
        """(N, 2) km."""
        return self.domain.project(*self.coordinates[:, SOURCE].T)

    @property
    def has_deep_field(self) -> bool:
        return len(self.class_names) > 1 and bool((self.coordinates[:, 2] > np.mean(DEEP)).any())

    @cached_property
    def sources(self) -> Array:
        """The places of the source field."""
        is_deep = self.has_deep_field & (self.coordinates[:, 2:3] > np.mean(DEEP))
        return self.epicentres + is_deep * DEEP_SHIFT

    @cached_property
    def about_means(self) -> Array:
        """(N, F): the values less the means of their regions, and then of their classes."""
        left = self.values - self.shares @ self.region_means
        if len(self.class_names) == 1:
            return left
        return left - pd.DataFrame(left).groupby(self.tectonic).transform("mean").to_numpy()

    @property
    def sites(self) -> Array:
        """The places of the site field."""
        return places_of(self.geometry[:, SITE], self.vs30)


def levels(codes: Array) -> tuple[Array, Array]:
    """Each level's first row, and each row's level, counted from zero."""
    _, first, index = np.unique(codes, return_index=True, return_inverse=True)
    return first, index


def groups(codes: Array) -> list[Array]:
    """The rows of each level, in the order of `levels`."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def correlation(values: Array) -> Array:
    """Between columns, each pair over the rows that have both; 0 where undefined."""
    # As pandas' corr, which takes minutes on a thousand columns.
    seen = np.isfinite(values).astype(float)
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    counts = np.maximum(seen.T @ seen, 1)
    means = centred.T @ seen / counts
    variances = np.maximum(np.square(centred).T @ seen / counts - means**2, 1e-20)
    out = np.clip(
        (centred.T @ centred / counts - means * means.T) / np.sqrt(variances * variances.T), -1, 1
    )
    np.fill_diagonal(out, 1.0)
    return out


def principal_axes(covariance: Array, count: int) -> tuple[Array, Array]:
    """The `count` greatest variances, and their directions (F, count)."""
    variances, axes = np.linalg.eigh(covariance)
    return np.maximum(variances[::-1][:count], 0.0), axes[:, ::-1][:, :count]
