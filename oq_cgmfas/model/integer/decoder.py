"""The path network in 16-bit integers, for the many paths of finite ruptures.

It takes under half the time of float32. The paths of a pair share the site's part of the first
layer, and only the bands that are wanted leave the last. A path whose values outgrow the integers
goes to the float32 network, and so does a pair's only path.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, doubles, singles
from ...common.compiled import ENABLED, called, compiled
from ...geometry.domain import FEATURES, Domain, ray
from ...geometry.paths import Paths
from ..network import MAX_EXPLAINED, PathNetwork
from . import simd
from .simd import LANES, MAX_VALUE, MAX_WEIGHT, ONE, ROWS, add_scaled, bilinear, survey, tile

#: The most that rounding may move one of the trial paths: its term in ln units, or its psi as a
#: share of the prior's. A network that does worse stays in float32.
TOLERANCE = 0.005
_TRIALS = 2000
_BLOCK = 96  # paths
#: Weights are stored times 2^shift. Up to this, a 32-bit sum holds ten times a value's range.
_MAX_SHIFT = 14
_CELL = 15  # bits of a position in a grid that tell where in its cell it lies
_LEAST, _MOST = singles([0, MAX_EXPLAINED])
_OF_SOURCE, _OF_SITE = [0, 1, 2, 5, 6, 7], [3, 4]  # the features


class _Layer(NamedTuple):
    weights: Array  # times 2^shift
    starts: Array  # where each sum begins: the bias times ONE 2^shift; see `simd.packed`
    shift: int


class _End(NamedTuple):
    """The inputs from one end of a path: its features, and then its embedding."""

    grid: Array  # int16, with a place for each feature
    #: Each feature's offset, scale, least and greatest value; then those of x and y in the grid.
    rules: Array


def _padded(values: Array, *multiples: int) -> Array:
    return np.pad(values, [(0, -size % each) for size, each in zip(values.shape, multiples)])


def _shift(weights: Array) -> int:
    return min(math.floor(math.log2(MAX_WEIGHT / (np.abs(weights).max() + 1e-30))), _MAX_SHIFT)


def _layer(weights: Array, bias: Array, shift: int, shifted: bool = True) -> _Layer:
    # The half makes the shift round to the nearest.
    start = np.rint(
        (_padded(bias.astype(float), LANES) * ONE + (0.5 if shifted else 0)) * 2.0**shift
    )
    return _Layer(*simd.packed(np.rint(_padded(weights, LANES, LANES) * 2.0**shift), start), shift)


@lru_cache(maxsize=64)
def _last(network: PathNetwork, bands: tuple[int, ...]) -> _Layer:
    """The last layer, for the scores and these bands."""
    rank = network.basis.shape[1]
    columns = [*range(rank), *(rank + band for band in bands)]
    weights, bias = network.last[:, columns], network.last_bias[columns]
    return _layer(weights, bias, _shift(network.last), shifted=False)


def _end(network: PathNetwork, box: Array, grid: Array, features: list[int]) -> _End:
    rules = [(network.offset[k], network.scale[k] * ONE, -MAX_VALUE, MAX_VALUE) for k in features]
    for low, high, nodes in zip(box[:2], box[2:], grid.shape[1::-1]):
        last = (nodes - 1) << _CELL
        rules.append((low, last / (high - low), 0, np.nextafter(np.float32(last), 0) // 1))
    used = len(features) + grid.shape[2]
    whole = np.zeros((*grid.shape[:2], used + -used % LANES), np.int16)
    for row, values in zip(whole, grid):  # by rows, to spare copies of the whole
        row[:, len(features) : used] = np.rint(values * np.float32(ONE))
    return _End(whole.reshape(*grid.shape[:2], -1, LANES), singles(rules))


@called
def _enter(features: Array, count: int, end: _End, whole: Array, inputs: Array) -> None:
    """Fill `count` rows of `inputs` from `features` (F, rows). `whole` is for scratch."""
    size, fraction = len(features), (1 << _CELL) - 1
    for k in range(size + 2):
        offset, scale = end.rules[k, 0], end.rules[k, 1]
        low, high = end.rules[k, 2], end.rules[k, 3]
        source = np.uintp(k % size)
        for i in range(_BLOCK):
            value = (features[source, i] - offset) * scale
            value = value if value > low else low
            whole[k, i] = np.int32(np.rint(value if value < high else high))
    for i in range(count):
        x, y = whole[size, i], whole[size + 1, i]
        bilinear(end.grid, y >> _CELL, x >> _CELL, y & fraction, x & fraction, inputs, i)
    for k in range(size):
        for i in range(count):
            inputs[0, i, k] = whole[k, i]


@called
def _pass(
    inputs: Array,
    count: int,
    layer: _Layer,
    starts: Array,
    start_of: Array,
    own: Array,
    peaks: Array,
    out: Array,
) -> None:
    for row in range(0, count, ROWS):
        survey(inputs, own, peaks, row)
    for number in range(len(layer.weights)):
        for row in range(0, count, ROWS):
            tile(inputs, own, layer.weights, layer.shift, starts, start_of, out, row, number)


class _Scratch(NamedTuple):
    """The arrays of a block of paths. Compiled code that makes them takes long to compile."""

    features: tuple[Array, Array]  # float32, of the sources' ends and of the sites
    inputs: tuple[Array, Array]  # the same in integers, with their embeddings
    whole: Array
    own: Array
    states: tuple[Array, Array]
    of_sites: Array  # the sites' part of the first layer
    result: Array
    peaks: tuple[Array, Array, Array]  # the greatest values of each path, of each site; both, flat
    numbers: tuple[Array, ...]  # each path's own, its pair's and its site's; and zeros
    shares: Array


def _scratch(ends: tuple[_End, _End], width: int, outputs: int) -> _Scratch:
    def table(chunks: int, dtype: type) -> Array:
        return np.zeros((chunks, _BLOCK, LANES), dtype)

    peaks = table(2, np.uint16)
    return _Scratch(
        features=(np.zeros((6, _BLOCK), np.float32), np.zeros((2, _BLOCK), np.float32)),
        inputs=(table(ends[0].grid.shape[2], np.int16), table(ends[1].grid.shape[2], np.int16)),
        whole=np.zeros((8, _BLOCK), np.int32),
        own=np.zeros(_BLOCK, np.int32),
        states=(table(width, np.int16), table(width, np.int16)),
        of_sites=table(width, np.int32),
        result=table(outputs, np.int32),
        peaks=(peaks[0], peaks[1], peaks.ravel()),
        numbers=tuple(np.zeros((4, _BLOCK), np.intp)),
        shares=np.zeros(_BLOCK, np.float32),
    )


@called
def _outgrown(peaks: Array) -> bool:
    highest = np.uint16(0)
    for k in range(len(peaks)):
        highest = max(highest, peaks[k])
    return bool(highest >= MAX_VALUE)


@compiled
def _forward(
    paths: tuple,
    ends: tuple,
    layers: tuple,
    last: _Layer,
    rank: int,
    scratch: _Scratch,
    results: tuple,
) -> int:
    """Add each pair's scores to `totals`, and fill `explained`. Returns how many paths it left."""
    (geometry, weight, starts), (source, site), (totals, explained, left_out) = paths, ends, results
    (rays, places), (sources, sites), whole, own, (state, spare), of_sites, result = scratch[:7]
    (peaks, site_peaks, all_peaks), (path_of, pair_of, site_of, zeros), shares = scratch[7:]
    unit, left, pair = 1 / (ONE * float(1 << last.shift)), np.intp(0), np.intp(0)
    while pair < len(totals):
        # Gather a block of paths, and their sites.
        count, placed = np.intp(0), np.intp(0)
        while pair < len(totals) and count + starts[pair + 1] - starts[pair] <= _BLOCK:
            several, before = starts[pair + 1] - starts[pair], count
            each = unit / several
            for p in range(np.uintp(starts[pair]), np.uintp(starts[pair + 1])):
                if weight[p] != 0 and several == 1:
                    left_out[left], left = p, left + 1
                elif weight[p] != 0:
                    at, x, y = np.uintp(count), geometry[p, 0], geometry[p, 1]
                    rays[0, at], rays[1, at], rays[2, at] = x, y, geometry[p, 2]
                    rays[3, at], rays[4, at] = geometry[p, 3] - x, geometry[p, 4] - y
                    path_of[at], pair_of[at], site_of[at] = p, pair, placed
                    shares[at], count = weight[p] * each, count + 1
            if count > before:
                for k in range(2):
                    places[k, placed] = geometry[starts[pair], 3 + k]
                placed += 1
            pair += 1
        for i in range(count):
            rays[3, i], rays[4, i], rays[5, i] = ray(rays[3, i], rays[4, i], rays[2, i])

        _enter(places, placed, site, whole, sites)
        _enter(rays, count, source, whole, sources)
        for k in range(len(all_peaks)):
            all_peaks[k] = 0
        _pass(sites, placed, layers[0], layers[0].starts, zeros, own, site_peaks, of_sites)
        _pass(sources, count, layers[1], of_sites, site_of, own, peaks, state)
        for k in range(2, len(layers)):
            _pass(state, count, layers[k], layers[k].starts, zeros, own, peaks, spare)
            state, spare = spare, state
        _pass(state, count, last, last.starts, zeros, own, peaks, result)

        if _outgrown(all_peaks):
            for i in range(count):
                if _outgrown(peaks[i]) or _outgrown(site_peaks[site_of[i]]):
                    left_out[left], left, shares[i] = path_of[i], left + 1, 0
        for i in range(count):
            add_scaled(totals, pair_of[i], result, i, shares[i])
        for k in range(len(explained)):
            chunk, lane = np.uintp((rank + k) // LANES), np.uintp((rank + k) % LANES)
            for i in range(count):
                share = np.float32(unit) * np.float32(result[chunk, i, lane])
                explained[k, np.uintp(path_of[i])] = min(max(share, _LEAST), _MOST)
    return int(left)


class QuantisedNetwork:
    """Make one with `quantise`."""

    def __init__(self, network: PathNetwork) -> None:
        self._network = network
        self._ends = (
            _end(network, network.source_box, network.source_grid, _OF_SOURCE),
            _end(network, network.site_box, network.site_grid, _OF_SITE),
        )
        first, shift = network.first, _shift(network.first)
        of_source, of_site = np.split(first[FEATURES:], [network.source_grid.shape[2]])
        for_site = _layer(np.vstack([first[_OF_SITE], of_site]), network.first_bias, shift)
        weights = np.vstack([first[_OF_SOURCE], of_source])
        for_source = _layer(weights, np.zeros(first.shape[1]), shift, shifted=False)
        self._layers = (
            # The source's sums start from the site's.
            for_site._replace(starts=for_site.starts + for_source.starts),
            for_source,
            *(_layer(w, b, _shift(w)) for w, b in zip(network.hidden, network.hidden_bias)),
        )

    def averaged(self, paths: Paths, bands: Array) -> tuple[Array, Array]:
        """`Paths.average` of the scores (N, K), and each path's explained fraction in `bands`."""
        geometry, weight, starts = paths
        assert starts is not None
        if np.diff(starts).max(initial=0) > _BLOCK:
            raise ValueError(f"a pair may have {_BLOCK} paths at most")
        rank, last = self._network.basis.shape[1], _last(self._network, tuple(bands.tolist()))
        totals = np.zeros((len(starts) - 1, len(last.weights), LANES), np.float32)
        explained = np.zeros((len(bands), len(weight)), np.float32)
        arrays = doubles(geometry), doubles(weight), starts
        scratch = _scratch(self._ends, len(self._layers[0].weights), len(last.weights))
        rest = np.empty(len(weight), np.intp)
        results = totals, explained, rest
        rest = rest[: _forward(arrays, self._ends, self._layers, last, rank, scratch, results)]
        scores = totals.reshape(len(totals), len(last.weights) * LANES)[:, :rank]
        if len(rest):
            own, known = self._network.evaluate(geometry[rest], np.arange(len(rest)))
            pairs = starts.searchsorted(rest, "right") - 1
            _add_rows(scores, pairs, own, weight[rest] / (starts[pairs + 1] - starts[pairs]))
            explained[:, rest] = known[bands]
        return scores, explained


@compiled
def _add_rows(totals: Array, rows: Array, values: Array, shares: Array) -> None:
    for i in range(len(rows)):
        for k in range(totals.shape[1]):
            totals[rows[i], k] += shares[i] * values[i, k]


def _trial_paths(domain: Domain) -> Array:
    """The geometry of paths all over the domain."""
    random, bounds = np.random.RandomState(0), np.array([each.bounds for each in domain.outlines])
    boxes = bounds[random.randint(len(bounds), size=_TRIALS)]
    sites, turn = random.uniform(boxes[:, :2], boxes[:, 2:]), random.uniform(0, 2 * np.pi, _TRIALS)
    away = np.array([np.cos(turn), np.sin(turn)]) * random.uniform(0, domain.max_length, _TRIALS)
    return np.column_stack([sites + away.T, random.uniform(0, domain.max_depth, _TRIALS), sites])


@lru_cache(maxsize=16)
def quantise(network: PathNetwork, domain: Domain) -> QuantisedNetwork | None:
    """None where the processor lacks the instructions, or this network would lose precision."""
    parts = [network.source_grid, network.site_grid, network.first, network.hidden, network.last]
    parts += [network.first_bias, network.hidden_bias, network.last_bias]
    if not (ENABLED and simd.available()) or any(
        ONE * max(x.max(initial=0), -x.min(initial=0)) >= MAX_VALUE for x in parts
    ):
        return None
    quantised, geometry = QuantisedNetwork(network), _trial_paths(domain)
    weight = domain.weights(geometry)["path"]
    scores, explained = network.evaluate(geometry, np.arange(_TRIALS))
    twice = Paths(geometry.repeat(2, axis=0), weight.repeat(2), 2 * np.arange(_TRIALS + 1))
    found, known = quantised.averaged(twice, np.arange(len(explained)))
    of_mean = (found - scores * weight[:, None]) @ network.basis.T
    of_psi = (np.sqrt(1 - known[:, ::2]) - np.sqrt(1 - explained)) * weight
    return quantised if max(np.abs(of_mean).max(), np.abs(of_psi).max()) < TOLERANCE else None
