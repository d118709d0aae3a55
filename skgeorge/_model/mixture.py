"""A weighted mixture of fitted models, which answers as one `Predictor` does."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._solvers.base import Uncertainty
from .._support.arrays import Array


class Mixture(NamedTuple):
    """Each member returns its predictor when called, so that one at a time is held."""

    members: Sequence[Callable[[], Any]]
    weights: Array

    def each(self, function: Callable[[Any], Any]) -> Iterator[tuple[float, Any]]:
        """Yield each weight, with a function of that member's predictor."""
        for member, weight in zip(self.members, self.weights.tolist()):
            yield weight, function(member())

    def predict(
        self, X: NDArray[Any], uncertainty: Uncertainty = None, noise: bool = True
    ) -> tuple[Array, Any]:
        """Apply the law of total variance, by West's (1979) stable update."""
        total, mean, squares = 0.0, np.zeros(1), np.zeros(1)
        for weight, (own, width) in self.each(
            lambda x: x.predict(X, uncertainty, noise)
        ):
            share, gap = weight / (total := total + weight), own - mean
            mean = mean + share * gap
            if uncertainty == "covariance":
                squares = squares + weight * (width + (1 - share) * gap * gap[:, None])
            elif uncertainty:
                squares = squares + weight * (width**2 + (1 - share) * gap**2)
        if uncertainty == "variance":
            return mean, np.sqrt(squares)
        return mean, squares if uncertainty else None

    def sample(self, X: NDArray[Any], count: int, rng: np.random.RandomState) -> Array:
        return self._draws("sample", X, count, rng)

    def sample_function(self, *arguments: Any) -> Array:
        return self._draws("sample_function", *arguments)

    def _draws(
        self, method: str, X: NDArray[Any], count: int, rng: np.random.RandomState
    ) -> Array:
        """Each comes whole from one member."""
        counts = rng.multinomial(count, self.weights / self.weights.sum()).tolist()
        used = [i for i, own in enumerate(counts) if own] or [0]
        draws = [getattr(self.members[i](), method)(X, counts[i], rng) for i in used]
        return np.concatenate(draws, axis=-1)[..., rng.permutation(count)]
