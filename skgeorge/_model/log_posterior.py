"""What a fit maximises: the evidence, plus any log priors."""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property

from .._solvers.base import RefusalError, Score
from .._support.arrays import Array
from .evidence import Evidence
from .functions import UserFunction
from .priors import Priors, joint_score

_REMEMBERED = 3  # evaluations


@dataclass(frozen=True)
class LogPosterior:
    """It is -inf also where the solver refuses.

    `refusals` tells of the last few gradients: the solver's error, or None.
    """

    evidence: Evidence
    priors: Priors = field(default_factory=lambda: Priors({}, []))
    refusals: deque[RefusalError | None] = field(
        init=False, default_factory=lambda: deque(maxlen=_REMEMBERED)
    )

    @cached_property
    def _own_priors(self) -> list[tuple[UserFunction, slice]]:
        """The models that have a `log_prior`, and their entries of theta."""
        data, layout = self.evidence.data, self.evidence.layout
        pairs = (data.mean.function, layout.mean), (data.noise.function, layout.noise)
        return [(f, entries) for f, entries in pairs if f and f.has_prior]

    @property
    def has_priors(self) -> bool:
        return bool(self.priors or self._own_priors)

    def prior(self, theta: Array) -> float:
        own = (f.log_prior(theta[entries]) for f, entries in self._own_priors)
        return sum(own, self.priors.value(theta))

    def prior_score(self, theta: Array) -> Score:
        prior = self.priors.score(theta)
        for function, entries in self._own_priors:
            prior = prior.plus(joint_score(function.log_prior, theta, entries))
        return prior

    def value(self, theta: Array) -> float:
        prior = self.prior(theta)
        try:
            return prior if prior == -math.inf else prior + self.evidence.value(theta)
        except RefusalError:
            return -math.inf

    def score(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        """Return `value` and its derivatives, which may be empty below `floor`."""
        prior = self.prior_score(theta) if self.has_priors else None
        if prior and prior.value == -math.inf:
            return Score.impossible(len(theta))
        try:
            score = self.evidence.score(
                theta, floor - (prior.value if prior else 0), curved
            )
        except RefusalError as error:
            self.refusals.append(error.with_traceback(None))
            return Score.impossible(len(theta))
        self.refusals.append(None)
        if prior and not len(score.gradient):
            return Score(score.value + prior.value, score.gradient)
        return score.plus(prior) if prior else score
