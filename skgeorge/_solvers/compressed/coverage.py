"""Which entries a skeleton must be checked on.

Away from zero distance a built-in kernel is analytic, so a sample of its columns speaks
for those in between. A kink or a jump may show in one column alone. So the rows are
split into strata on which the kernel is analytic, and each is sampled on its own. Where
no such split is known, every entry is read.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct

from ..._engine.meanings import Trait
from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from .axis import signal_columns
from .series import Series

_FEW_ROWS = 4096  # up to which reading all of a profile's entries is cheap
_MOST_STRATA = 9  # enough for two scales or blocks; each more triples the samples
# A polynomial of this degree follows a Gaussian or a power law over an octave, to
# rounding, and no kink.
_DEGREE = 32
_ROUNDING = 10.0  # tolerances that such a polynomial may miss by
_POINTS_PER_ROW = 16  # at which a profile is read, so it is finer than the rows
_LEAST_POINTS = 512  # in one octave
_LEAST_VARIANCE = 1e-20  # of the smallest prior; it keeps the weight of a zero finite


class Stratum(NamedTuple):
    """The members of a series, as columns of the matrix.

    Those within `reach` of a box, along the series' times, are all checked.
    """

    series: Series
    members: NDArray[np.bool_]
    reach: float = 0.0


def stratify(program: Program, series: Series, tolerance: float) -> list[Stratum]:
    """Return the strata, of which the first is the whole series."""
    code, table = program.code, series.points.table
    signal = signal_columns(code)
    subtree = range(code.first(program.root), program.root + 1)
    traits = {code.nodes[i].trait for i in subtree}
    # White noise reaches no entry off the diagonal, whatever it reads.
    nodes = {i: code.nodes[i] for i in subtree if {*code.nodes[i].reads} <= signal}
    scales = [x.columns[0] for x in nodes.values() if x.trait is Trait.SCALE]
    blocks = [i for i, x in nodes.items() if x.trait is Trait.BLOCK]
    # The warps along which the kernel measures distances, besides the series' own axis
    read = {column for node in nodes.values() for column in node.columns}
    warps = {
        column: _ascending(table[column])
        for column in sorted(read - set(scales))
        if not np.array_equal(table[column], series.times)
    }
    profiles = {i: x.reads for i, x in nodes.items() if x.trait is Trait.PROFILE}

    whole = Stratum(series, np.ones(len(series.times), bool))
    if (
        Trait.OPAQUE in traits
        or code.subtree(program.root).has_roots  # a kink wherever the base is zero
        or (scales and Trait.POWER in traits)  # perhaps not linear in the scale
        or any((np.diff(values) < 0).any() for values in warps.values())
        or any(len(reads) > 1 for reads in profiles.values())
        or (profiles and len(series.times) <= _FEW_ROWS)
        or (1 + len(warps)) * 3 ** (len(scales) + len(blocks)) > _MOST_STRATA
    ):
        return [whole._replace(reach=math.inf)]

    strata = []
    for warp, times in [(None, series.times), *warps.items()]:
        reaches = [
            _last_kink(program.part(i), column, times, tolerance)
            for i, (column,) in profiles.items()
            if warp == (column if column in warps else None)
        ]
        along = replace(series, times=times)
        strata.append(Stratum(along, whole.members, max(reaches, default=0.0)))
    for block in blocks:
        inside = program.part(block).diagonal(series.points) > 0
        strata += [
            Stratum(each.series, each.members & side)
            for each in strata
            for side in (inside, ~inside)
        ]
    # A column is linear in its own scale, so two values of that stand for all.
    for column in scales:
        strata += [
            Stratum(_with_scale(program, each.series, column, value), each.members)
            for each in strata
            for value in (0.0, np.abs(table[column]).max())
        ]
    return strata


def _ascending(values: Array) -> Array:
    return values if values[0] <= values[-1] else -values


def _with_scale(program: Program, series: Series, column: int, value: float) -> Series:
    """Return the series as if a scale had one value at every row."""
    table = series.points.table.copy()
    table[column] = value
    points = Points(series.points.X, table)
    before, after = (program.diagonal(x, noise=False) for x in (series.points, points))
    least = _LEAST_VARIANCE / series.weights.max() ** 2
    rest = np.maximum(series.emphases**-2 - before, least)
    return replace(series, points=points, emphases=(rest + after.clip(min=0)) ** -0.5)


def _last_kink(profile: Program, column: int, times: Array, tolerance: float) -> float:
    """Return a distance between sorted times beyond which a profile is smooth.

    It is smooth on an octave if its Chebyshev series there ends early (Trefethen 2013,
    chapters 7 and 8). The octaves overlap, so that no kink hides between two.
    """
    code, gaps = profile.code, np.diff(times)

    def at(distances: Array) -> Points:
        table = np.zeros((code.n_columns, len(distances)))
        table[column] = distances
        return Points(table[: code.n_inputs].T, table)

    origin, span = at(np.zeros(1)), times[-1] - times[0]
    allowed = _ROUNDING * tolerance * abs(profile.diagonal(origin)[0])
    high, nearest = float(span), gaps[gaps > 0].min(initial=math.inf)
    while high >= nearest:
        count = max(_POINTS_PER_ROW * len(times) * high / span / 2, _LEAST_POINTS)
        count = 1 << math.ceil(math.log2(count))  # for the FFT
        nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        coefficients = dct(profile.matrix(origin, at(high * (3 + nodes) / 4))[0])
        coefficients[: _DEGREE + 1] = 0
        if not np.abs(idct(coefficients)).max() <= allowed:
            return high
        high /= math.sqrt(2)
    return 0.0
