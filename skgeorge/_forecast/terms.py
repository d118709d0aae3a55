"""The kernel of a series, and its priors: a structural model (Harvey 1989).

No term is ever dropped. The priors are heuristic, and were chosen on the M1 and tourism
competitions and the design half of our own series.
"""

import math

from .. import kernels
from .._model.priors import StudentT
from ..kernels import Kernel
from .series import Season, TimeSeries

# The centre and scale of each log variance, up to a factor that all share
_NOISE, _MEMORY, _SWING = (0.0, 2.0), (-1.5, 1.5), (0.0, 3.0)
_WALK, _SLOPE, _LINE = (-1.0, 1.5), (-4.0, 2.0), (-4.0, 2.0)  # for each unit of time
_SHARP, _SMOOTH, _DRIFT = (-1.5, 2.0), (-1.0, 2.0), (-5.0, 1.5)
_DF = 8
# The unit is a step, or on a longer series this part of its span, so that frequent
# readings do not make a trend seem more changeable.
_UNITS = 64
_SLOPE_TIME = 8.0  # units
_MEMORY_TIME, _SWING_TIME, _TIME_SCALE = 4.0, 12.0, 1.5  # steps, and in e-folds
_ENOUGH_FOR_TIMES = 150  # rows, from which those are fitted
_UNRELATED = 4.0  # e-folds of correlation between a sharp season's neighbouring steps
_SCALES = -25.0, 15.0  # the bounds of the shared factor's log, about its start


def kernel_and_priors(
    series: TimeSeries, seasons: list[Season], variance: float
) -> tuple[Kernel, dict[str, StudentT]]:
    """Return a sum of the trend and each season. `variance` starts their factor."""
    terms, log = _Terms(series), math.log(variance)
    kernel = terms.factor(log) * terms.trend()
    for season in seasons:
        kernel += terms.factor(log) * terms.season(season)
    names = kernel.get_parameter_names()
    priors = {name: x for name, x in zip(names, terms.priors, strict=True) if x}
    if not seasons:
        return kernel, priors
    tied = kernels.TiedKernel(kernel, [[x for x in names if x not in priors]])
    return tied, {f"kernel:{name}": prior for name, prior in priors.items()}


class _Terms:
    """It notes each free parameter's prior, so build the terms in theta's order."""

    def __init__(self, series: TimeSeries) -> None:
        self.series, self.unit = series, max(series.span / _UNITS, 1.0)
        self.priors: list[StudentT | None] = []

    def factor(self, log: float) -> Kernel:
        self.priors.append(None)
        bounds = log + _SCALES[0], log + _SCALES[1]
        return kernels.ConstantKernel(log, log_constant_bounds=bounds)

    def _free(self, centre: float, scale: float) -> float:
        self.priors.append(StudentT(centre, scale, _DF))
        return centre

    def _variance(self, prior: tuple[float, float], unit: float = 1.0) -> Kernel:
        return kernels.ConstantKernel(self._free(prior[0] + math.log(unit), prior[1]))

    def _metric(self, time: float) -> float:
        return math.exp(self._free(2 * math.log(time), 2 * _TIME_SCALE))

    def trend(self) -> Kernel:
        kernel: Kernel = kernels.WhiteKernel(math.exp(self._free(*_NOISE)))
        kernel += self._variance(_WALK, 1 / self.unit) * kernels.BrownianKernel(axes=0)
        kernel += self._damped_slope()
        if not self.series.is_long:  # where the line is in the mean
            line = kernels.LinearKernel(axes=0, log_gamma2_bounds="fixed")
            kernel += self._variance(_LINE, self.unit**-2) * line
        memory = self._variance(_MEMORY)
        if len(self.series.t) < _ENOUGH_FOR_TIMES:
            fixed = kernels.ExpKernel(_MEMORY_TIME**2, axes=0, metric_bounds="fixed")
            return kernel + memory * fixed
        kernel += memory * kernels.ExpKernel(self._metric(_MEMORY_TIME), axes=0)
        size = self._variance(_SWING)
        return kernel + size * kernels.Matern32Kernel(self._metric(_SWING_TIME), axes=0)

    def _damped_slope(self) -> Kernel:
        """Return an integrated Ornstein-Uhlenbeck process.

        That is an overdamped oscillator, whose slow decay far outlasts the series.
        """
        fast, slow = 1 / (_SLOPE_TIME * self.unit), 1 / (10 * self.series.span + 8)
        rate = math.sqrt(fast * slow)
        return self._variance(_SLOPE, (rate * self.unit) ** -2) * kernels.SHOKernel(
            math.log(2 * math.pi / rate),
            math.log(rate / (fast + slow)),
            axes=0,
            log_period_bounds="fixed",
            log_quality_bounds="fixed",
        )

    def season(self, season: Season) -> Kernel:
        period = season.period
        if self.series.is_long:  # where its fixed shape is in the mean
            return self._drift([_cosine(period / k) for k in season.drifting])
        sharp = _UNRELATED / math.sin(math.pi / max(period, 2)) ** 2
        kernel = self._variance(_SHARP) * _repeating(period, sharp)
        kernel += self._variance(_SMOOTH) * _repeating(period, 2.0)
        return kernel + self._drift([_repeating(period, sharp), _cosine(period)])

    def _drift(self, shapes: list[Kernel]) -> Kernel:
        if not shapes:
            return kernels.EmptyKernel()
        size = self._variance(_DRIFT, 1 / (self.unit * len(shapes)))
        return size * kernels.BrownianKernel(axes=0) * sum(shapes[1:], shapes[0])


def _cosine(period: float) -> Kernel:
    return kernels.CosineKernel(math.log(period), axes=0, log_period_bounds="fixed")


def _repeating(period: float, gamma: float) -> Kernel:
    return kernels.ExpSine2Kernel(
        gamma, math.log(period), axes=0, gamma_bounds="fixed", log_period_bounds="fixed"
    )
