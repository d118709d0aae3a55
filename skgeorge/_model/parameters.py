"""The layout of theta."""

from dataclasses import dataclass

import numpy as np

from .._engine import tree
from .._engine.parameters import Parameter
from .._support.arrays import Array
from .data import Data
from .functions import UserFunction


@dataclass(frozen=True)
class ThetaLayout:
    """The free parameters in theta's order, and the entries that each part has."""

    parameters: list[Parameter]
    kernel: slice
    mean: slice
    noise: slice

    @classmethod
    def of(cls, of_kernel: list[Parameter], data: Data) -> "ThetaLayout":
        """`of_kernel` may include frozen parameters, or be empty."""
        parameters = [p for p in of_kernel if not p.frozen]
        slices = [slice(0, len(parameters))]
        for function in (data.mean.function, data.noise.function):
            parameters += function.parameters if function else []
            slices.append(slice(slices[-1].stop, len(parameters)))
        return cls(parameters, *slices)

    @property
    def size(self) -> int:
        return len(self.parameters)

    @property
    def names(self) -> list[str]:
        return [p.name for p in self.parameters]

    @property
    def is_kernel_only(self) -> bool:
        return self.kernel.stop == len(self.parameters)

    def functions(self, data: Data) -> list[tuple[UserFunction, slice]]:
        """Pair each function that has free parameters with its entries."""
        pairs = (data.mean.function, self.mean), (data.noise.function, self.noise)
        return [(f, entries) for f, entries in pairs if f and len(f.theta)]

    def join(self, of_kernel: Array, data: Data) -> Array:
        """Return theta, from the kernel's entries and the data's functions."""
        return np.concatenate([of_kernel, *(f.theta for f in data.functions)])

    def data_at(self, data: Data, theta: Array) -> Data:
        """Return the data with their functions at theta, or raise `UndefinedError`."""
        if self.is_kernel_only:
            return data
        return data.at(theta[self.mean], theta[self.noise])

    def assign(self, theta: Array) -> None:
        """Write the kernel's entries into the kernel."""
        tree.assign(self.parameters[self.kernel], theta[self.kernel])
