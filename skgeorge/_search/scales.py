"""The parameters' scales: where each makes sense within its bounds."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from .._engine.meanings import Role
from .._model.evidence import Evidence
from .._model.priors import Priors
from .._support.arrays import Array, clip, within
from .ranges import Ranges, measure_ranges

DEFAULT_BOUND = 16.0  # e-folds beyond the usual range, and so out of the way
_PLATEAU, _UNINFORMED = 3.0, 0.05  # e-folds beyond it, and a curvature that says little


@dataclass(frozen=True)
class Scales:
    """`evidence` has all the rows, and stands at the start.

    `box` has the given bounds, and default ones. `typical` is where starts are drawn.
    """

    evidence: Evidence
    ranges: Ranges
    box: Array
    typical: Array

    @classmethod
    def of(cls, evidence: Evidence, priors: Priors) -> "Scales":
        ranges, theta = measure_ranges(evidence), evidence.theta
        margin, layout = DEFAULT_BOUND * ranges.e_fold, evidence.layout
        box = ranges.ends.copy()
        for i, (p, (low, high)) in enumerate(zip(layout.parameters, box.tolist())):
            low, high = min(low, theta[i]) - margin[i], max(high, theta[i]) + margin[i]
            if p.reach[0] == 0:  # a parameter that is not logged, yet must be positive
                low, high = min(p.value, 0.0), max(p.reach[1], high)
            box[i] = low if p.low is None else p.low, high if p.high is None else p.high
        box = priors.narrowed(box)
        typical = clip(ranges.ends, box[:, :1], box[:, 1:])
        # Bounds that are narrow, or far from the data's range, say where to look.
        widths = box[:, 1] - box[:, 0]
        tells = widths < 2 * (ranges.ends[:, 1] - ranges.ends[:, 0])
        tells |= typical[:, 0] == typical[:, 1]
        tells[layout.kernel.stop :] = True
        np.copyto(typical, box, where=(tells & np.isfinite(widths))[:, None])
        return cls(evidence, ranges, box, typical)

    def where(self, *roles: Role) -> list[int]:
        """Return the entries of theta that have one of these roles."""
        return [i for i, role in enumerate(self.ranges.roles) if role in roles]

    def terms(self) -> list[list[int]]:
        """Return the entries of each term of the outermost sum, but for the noise."""
        ends, terms = self.evidence.solver.program.code.terms, dict[int, list[int]]()
        for i, (node, _) in sorted(self.ranges.slots.items()):
            if self.ranges.roles[i] is not Role.NOISE:
                terms.setdefault(bisect.bisect_left(ends, node), []).append(i)
        return list(terms.values()) or [[]]

    @property
    def is_rich(self) -> bool:
        """Whether the kernel has many optima, by its terms, periods or locations."""
        return len(self.terms()) > 1 or bool(self.where(Role.PERIOD, Role.LOCATION))

    def columns(self, i: int) -> tuple[int, ...]:
        """Return the columns of the table along which an entry measures."""
        node, slot = self.ranges.slots[i]
        return (
            slot.meaning.columns or self.evidence.solver.program.code.nodes[node].reads
        )

    def value(self, i: int, theta: Array) -> float:
        """Return an entry as its node takes it, such as a period for its logarithm."""
        return self.ranges.slots[i][1].at(theta)

    def entry(self, i: int, value: float) -> float:
        return self.ranges.slots[i][1].entry(value)

    # Judging a theta

    def excess(self, theta: Array) -> Array:
        """Return by how many e-folds each entry lies beyond what the data suggest."""
        return (theta - within(theta, self.ranges.ends)) / self.ranges.e_fold

    def relative_size(self, theta: Array) -> float:
        """Return the kernel's variance over that of y."""
        solver = self.evidence.solver
        size = solver.program.at(theta[self.evidence.layout.kernel]).size(solver.points)
        size /= self.ranges.variance
        return size if 0 < size < math.inf else 1.0

    def share(self, i: int, theta: Array) -> float:
        """Return the share of the variance of y that an amplitude gives its term."""
        if not (scaling := self.ranges.scaling[i]):
            return 0.0
        return math.exp(min((theta[i] - self.ranges.full[i]) / scaling, 600))

    def noise_share(self, theta: Array) -> float:
        """Return that of the white noise which the kernel's entries set."""
        return sum(self.share(i, theta) for i in self.where(Role.NOISE))

    # Moving a theta

    def safest(self) -> Array:
        """Return the typical theta at which K is most likely to factor."""
        theta, kernel = self.evidence.theta, self.evidence.layout.kernel
        theta[kernel] = np.where(self.ranges.safe_end, *self.typical.T[::-1])[kernel]
        return theta

    def scaled(self, theta: Array, factor: float) -> Array:
        """Multiply each term that has an amplitude."""
        return theta + math.log(factor) * self.ranges.scaling

    def sized(self, theta: Array, which: list[int], share: float) -> Array:
        """Give the terms of these amplitudes a share of the variance of y."""
        theta = theta.copy()
        for i in which:
            theta[i] = self.ranges.full[i] + math.log(share) * self.ranges.scaling[i]
        return theta

    def placed(self, theta: Array, which: list[int], level: float) -> Array:
        """Put some entries at one level, from 0 to 1, of their typical ranges."""
        theta = theta.copy()
        for i in which:
            theta[i] = (1 - level) * self.typical[i, 0] + level * self.typical[i, 1]
        return theta

    def off_plateaus(self, theta: Array, information: Array | None) -> Array:
        """Bring back what a search left far out, where no gradient shows the way."""
        if information is None:
            return theta
        margins = np.outer(self.ranges.e_fold, [-_PLATEAU, _PLATEAU])
        near = within(theta, self.typical + margins)
        return np.where(information * self.ranges.unit**2 < _UNINFORMED, near, theta)
