"""Results for each training row, from a predictor whose rows may be sites.

Giving every reading count times its site's noise has the same posterior as the site.
The weights and the Cholesky factor are those of that covariance.
"""

from typing import Any, NamedTuple

import numpy as np

from .._solvers.base import Solver
from .._support.arrays import Array
from . import student
from .noise import Noise
from .predictor import Predictor
from .replicates import Labels, pool

_SWITCHED_OFF = 1e-6  # a weight


class Readings(NamedTuple):
    """`y` has a column for each target, and `sites` is None if each row is one."""

    predictor: Predictor
    y: Array
    sites: Labels | None

    def _groups(self) -> list[tuple[Solver, slice, Noise]]:
        solvers = (each.solver for each in self.predictor.posteriors)
        return [(x, *group) for x, group in zip(solvers, self.predictor.data.groups)]

    def _deviations(self) -> Array:
        assert self.sites is not None
        return pool(self.sites, self.y)[1] / self.predictor.scale

    def weights(self) -> Array:
        if (sites := self.sites) is None:
            return self.predictor.weights
        weights, deviations = self.predictor.weights[sites], self._deviations()
        for solver, targets, noise in self._groups():
            of_site = _variances(solver, noise)[1][sites, None]
            weights[:, targets] += deviations[:, targets] / of_site
        return weights / np.bincount(sites)[sites, None]

    def factors(self) -> list[Array]:
        """Return the lower Cholesky factor for each group of targets."""
        if (sites := self.sites) is None:
            return [solver.cholesky() for solver, _, _ in self._groups()]
        factors, counts = [], np.bincount(sites)
        for solver, _, noise in self._groups():
            diagonal = solver.noise + (counts - 1) * _variances(solver, noise)[1]
            factors.append(solver.on(sites, diagonal[sites]).refreshed().cholesky())
        return factors

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Return each row's mean, std and log density given the others."""
        mean, latent, noise = self._given_the_others()
        std = np.sqrt(latent + noise)
        if tails := self.predictor.data.noise.tails:
            return (
                mean,
                std,
                student.log_density(self.y - mean, latent, noise, tails.df),
            )
        z = (self.y - mean) / std
        return mean, std, -0.5 * (z**2 + np.log(2 * np.pi)) - np.log(std)

    def normal_scores(self) -> Array:
        """Return leave-one-out residuals that are standard normal under the model."""
        mean, latent, noise = self._given_the_others()
        if tails := self.predictor.data.noise.tails:
            return student.normal_score(self.y - mean, latent, noise, tails.df)
        return (self.y - mean) / np.sqrt(latent)

    def _given_the_others(self) -> tuple[Array, Array, Any]:
        """Return the mean, and the variances of a normal part and a Student-t part."""
        (mean, std), noise = self._normal(), self.predictor.data.noise
        if not noise.tails:
            return mean, std**2, 0.0
        rows = slice(None) if self.sites is None else self.sites
        parts = cavities(self.predictor)[1:]
        latent, heavy = (x[rows] * self.predictor.scale**2 for x in parts)
        if noise.replicates and noise.replicates.is_scattered:
            is_pooled = noise.replicates.counts[rows] > 1  # its own noise is normal
            latent[is_pooled], heavy[is_pooled] = std[is_pooled] ** 2, 0.0
        return mean, latent, heavy

    def _normal(self) -> tuple[Array, Array]:
        """Return the mean and std at the rows' own noise (R&W, eq. 5.12).

        Where all replicates are copies, a site is one reading, and goes out whole.
        """
        predictor = self.predictor
        rows = np.arange(len(self.y)) if self.sites is None else self.sites
        weights, variances = predictor.weights[rows], np.empty(self.y.shape)
        for posterior, (solver, targets, noise) in zip(
            predictor.posteriors, self._groups()
        ):
            precisions = posterior.precisions()[rows]
            if noise.replicates and noise.replicates.is_scattered:
                counts, v = noise.replicates.counts[rows], _variances(solver, noise)[0]
                own = noise.replicates.own_share(v) * v[rows]
                precisions = precisions / counts**2 + (1 - 1 / counts) / own
                weights[:, targets] /= counts[:, None]
                weights[:, targets] += self._deviations()[:, targets] / own[:, None]
            if not precisions.all():
                raise ValueError(
                    f"Row {precisions.argmin()} cannot be left out, because the other "
                    "rows do not determine the mean's coefficients. Use a simpler mean."
                )
            variances[:, targets] = 1 / precisions[:, None]
        error = weights * variances * predictor.scale
        return self.y - error, np.sqrt(variances) * predictor.scale


def cavities(predictor: Predictor, exact: bool = True) -> tuple[Array, Array, Array]:
    """Return each row's error and latent variance given the others, and its noise.

    They have the solvers' units. The noise is Student's t's, at the weight one.
    """
    data = predictor.data
    errors, latent, noises = np.empty((3, *data.Y.shape))
    assert data.noise.tails is not None
    weights = data.noise.tails.weights[:, None]
    for posterior, (targets, noise) in zip(predictor.posteriors, data.groups):
        precisions = posterior.precisions()[:, None]
        variances = 1 / np.where(precisions, precisions, np.inf)
        noises[:, targets] = noise.of_sites(posterior.solver.program)[:, None]
        errors[:, targets] = posterior.residuals.weights * variances
        latent[:, targets] = (variances - noises[:, targets] / weights).clip(min=0)
    # Under a vast noise that difference is rounding error, and the row is all but out.
    if exact and (out := weights[:, 0] < _SWITCHED_OFF).any():
        std = predictor.predict(data.X[out], "variance", noise=False)[1]
        latent[out] = (std / predictor.scale) ** 2
    return errors, latent, noises


def _variances(solver: Solver, noise: Noise) -> tuple[Array, Array]:
    """Return for each site the noise of one reading, and that of their mean."""
    v = np.broadcast_to(noise.of_readings(solver.program), len(solver.points))
    return v, noise.of_sites(solver.program) / noise.weights
