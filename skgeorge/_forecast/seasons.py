"""Choose the seasons: the periodogram proposes periods, and the evidence decides."""

import math
from itertools import product

import numpy as np

from .._support.arrays import Array
from .fitting import FittedSeries, fit
from .series import SHORTEST, Season, TimeSeries
from .spectrum import Spectrum, harmonics

_YEAR = 365.25
_CALENDAR = 1.0, 7.0, _YEAR  # days
# Periods in steps, with their log prior odds. Any other period has about one chance in
# twenty for each step of the span.
_CUSTOMARY = {12.0: 0.0, 4.0: -0.5} | dict.fromkeys(
    (5.0, 7.0, 24.0, 48.0, _YEAR / 7, _YEAR), -2.5
)
_ANY_OTHER = -3.0
_FRACTION = -2.0  # log odds of a period against the whole number that is near it
_LEAST_CYCLES, _TO_DISCOVER = 1.5, 3  # in the span, of a customary period and any other
_PEAKS, _MULTIPLES = 3, 4  # a peak may be a higher harmonic
_NEAR = 0.3  # cycles, within which a peak is at a round period
_SIDEBAND = 0.1  # of the gap between harmonics
_CLEAR = 3.0  # log odds of 20 to 1, for or against
_MOST_SEASONS, _FITTED, _LEAST_ROWS = 3, 2, 6
_WORTH_KEEPING = 2.0  # a harmonic's ratio to the background, by Akaike's criterion
_STRONG = 10.0  # that ratio, which chance gives to one harmonic in 20,000
_SHOWN = 0.1  # the share of a wave's variance that the rows must show
_DRIFTING, _TO_DRIFT = 6, 8  # harmonics, each two numbers of state; and cycles


def find_seasons(
    series: TimeSeries, power: float | None
) -> tuple[list[Season], FittedSeries | None]:
    """Add them one by one. Also return their fit at this power, if one was made."""
    seasons, best = list[Season](), None
    while len(seasons) < _MOST_SEASONS and len(series.t) >= _LEAST_ROWS:
        spectrum = Spectrum(series, seasons)
        priors = _candidates(series, spectrum, [x.period for x in seasons])
        odds = {x: spectrum.log_odds(x) + prior for x, prior in priors.items()}
        # A short series' background is rough, so a first season gets a fit if in doubt.
        least = _CLEAR if series.is_long or seasons else -_CLEAR
        leaders = sorted((x for x in odds if odds[x] > least), key=lambda x: -odds[x])
        if spectrum.is_empty or not leaders:
            break
        if series.is_long:
            seasons.append(_with_harmonics(leaders[0], series, spectrum))
            continue
        best = best or fit(series, seasons, power)
        fits = {x: fit(series, [*seasons, Season(x)], power) for x in leaders[:_FITTED]}
        odds = {x: each.log_evidence() + priors[x] for x, each in fits.items()}
        if not odds[period := max(odds, key=odds.__getitem__)] > best.log_evidence():
            break
        seasons, best = [*seasons, Season(period)], fits[period]
    return seasons, best


def given_seasons(series: TimeSeries, periods: list[float]) -> list[Season]:
    """The shorter ones come first, so that a week does not take a day's harmonics."""
    seasons: list[Season] = []
    for period in sorted(periods):
        if series.is_long:
            seasons.append(_with_harmonics(period, series, Spectrum(series, seasons)))
        else:
            seasons.append(Season(period))
    return seasons


def _candidates(
    series: TimeSeries, spectrum: Spectrum, chosen: list[float]
) -> dict[float, float]:
    """Return periods, with their log prior odds."""
    if series.day:
        usual = {days * series.day: 0.0 for days in _CALENDAR}
    else:
        longer = [x * k for x in chosen for k in (7, _YEAR / 7, _YEAR)]
        usual = _CUSTOMARY | dict.fromkeys(longer, _CUSTOMARY[7.0])
    span = series.span
    found = {
        x: odds for x, odds in usual.items() if SHORTEST < x <= span / _LEAST_CYCLES
    }
    is_on_grid, other = not (series.t % 1).any(), _ANY_OTHER - math.log(span)
    for peak, k in product(spectrum.peaks(_PEAKS), range(1, _MULTIPLES + 1)):
        period, near = peak * k, _NEAR / k
        is_new = all(spectrum.are_apart(period, x, near) for x in found)
        is_new &= not any(_is_sideband(period, x) for x in chosen)
        if is_new and 1.9 < period <= span / _TO_DISCOVER:
            whole = float(round(period))
            is_whole = is_on_grid and not spectrum.are_apart(period, whole, near)
            found |= (
                {period: other + _FRACTION, whole: other}
                if is_whole
                else {period: other}
            )
    return {x: found[x] for x in found if all(spectrum.are_apart(x, y) for y in chosen)}


def _is_sideband(period: float, of: float) -> bool:
    """A season whose shape drifts has peaks beside those of its harmonics."""
    k = max(round(of / period), 1)
    return abs(of / period - k) < _SIDEBAND


def _with_harmonics(period: float, series: TimeSeries, spectrum: Spectrum) -> Season:
    """Keep the first, and those that stand out, the clearest first."""
    ratios = spectrum.at(period, k := harmonics(period))
    order = np.argsort(-ratios, kind="stable")
    k = k[order][(ratios[order] > _WORTH_KEEPING) | (order == 0)]
    season = Season(period, tuple(k.tolist()))
    if series.span > _TO_DRIFT * period:
        count = min(_DRIFTING, int(np.sum(ratios > _STRONG)))
        season = season._replace(drifting=season.harmonics[:count])
    return season._replace(mixing=_shown(spectrum.basis, season.basis(series.t)))


def _shown(known: Array, waves: Array) -> Array | None:
    """Return the combinations of the waves that the rows show, or None if all are.

    The others would grow without limit in a regular gap, such as an office's nights.
    """
    cross = known.T @ waves
    left = waves.T @ waves - cross.T @ np.linalg.lstsq(known.T @ known, cross, 1e-12)[0]
    shares, directions = np.linalg.eigh(left / (len(waves) / 2))
    return None if shares[0] > _SHOWN else directions[:, shares > _SHOWN]
