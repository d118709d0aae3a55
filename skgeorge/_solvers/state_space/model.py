"""Read a compiled kernel as a sum of independent Markov processes and white noise."""

import functools
import math
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._engine.program import Code, Node, Slot
from ..._support.arrays import Array
from .processes import (
    Brownian,
    Level,
    Matern,
    Oscillator,
    Process,
    ProductProcess,
    Spline,
)

Indices: TypeAlias = NDArray[np.intp]

MAX_STATE = 256  # numbers in the state, when products have been multiplied out

_MATERN_SIZES = {"matern12": 1, "matern32": 2, "matern52": 3}
_MAX_MONOMIALS = 4 * MAX_STATE  # in one product, with those that hold white noise


class UnsupportedKernelError(ValueError):
    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(
            f'solver="state_space" cannot use {problem}. {remedy}'
            'Any kernel works with solver="dense", and most with "compressed" on one '
            'column or "vecchia" on several.'
        )

    def __reduce__(self) -> tuple[type, tuple]:  # for joblib's workers
        return ValueError, self.args


class Part(NamedTuple):
    """A process times some constants, within the term that ends at one node."""

    process: Process
    scales: tuple[Slot, ...]
    term: int

    def amplitude(self, theta: Array) -> float:
        return math.prod([slot.at(theta) for slot in self.scales])


class White(NamedTuple):
    """White noise times some constants, and times the diagonals of some nodes."""

    factors: tuple[int, ...]
    scales: tuple[Slot, ...]
    term: int

    def amplitude(self, theta: Array) -> float:
        return math.prod([slot.at(theta) for slot in self.scales])


class Tangent(NamedTuple):
    """A way in which theta changes one block."""

    block: int
    change: int | None  # one of its process's `slots`, or None for its amplitude


@dataclass(frozen=True)
class StateSpaceModel:
    """The blocks of the state, and the parts that reach the diagonal of K alone."""

    column: int
    blocks: list[Part]
    whites: list[White]
    n_theta: int

    @classmethod
    def read(cls, code: Code) -> "StateSpaceModel":
        """Raise `UnsupportedKernelError` unless the kernel has a state."""
        sums, processes = _expand_terms(code)
        blocks: list[Part] = []
        whites: list[White] = []
        used: set[int] = set()
        for term in code.terms:
            for scales, factors, white in sums[term]:
                if white:  # a stationary process is one on the diagonal
                    varying = (
                        i
                        for i in factors
                        if i not in processes or not processes[i].is_stationary
                    )
                    whites.append(White(tuple(varying), scales, term))
                    continue
                if missing := [i for i in factors if i not in processes]:
                    raise _refusal(code.nodes[missing[0]])
                used.update(factors)
                own = [processes[i] for i in factors] or [Level()]
                blocks.append(Part(functools.reduce(ProductProcess, own), scales, term))
        if sum(block.process.size for block in blocks) > MAX_STATE:
            raise _too_large()
        nothing = Part(Level(), (Slot(0.0, 1, -1),), -1)
        return cls(_only_column(code, used), blocks or [nothing], whites, code.n_theta)

    @functools.cached_property
    def sizes(self) -> list[int]:
        return [block.process.size for block in self.blocks]

    @functools.cached_property
    def size(self) -> int:
        return sum(self.sizes)

    @functools.cached_property
    def entries(self) -> list[slice]:
        """Where each block's entries of A and Q lie among those of all blocks."""
        ends = list(accumulate((size * size for size in self.sizes), initial=0))
        return [slice(*pair) for pair in pairwise(ends)]

    @functools.cached_property
    def coordinates(self) -> list[range]:
        """Where each block lies in the state."""
        return [range(*pair) for pair in pairwise(accumulate(self.sizes, initial=0))]

    @functools.cached_property
    def extents(self) -> Indices:
        """For each coordinate, where its block starts, and then where it stops."""
        ends = np.cumsum(self.sizes, dtype=np.intp)
        return np.array([ends - self.sizes, ends], np.intp).repeat(self.sizes, axis=1)

    @functools.cached_property
    def moves(self) -> list[Tangent]:
        moves = []
        for index, (process, scales, _) in enumerate(self.blocks):
            if any(slot.target >= 0 for slot in scales):
                moves.append(Tangent(index, None))
            moves += [Tangent(index, change) for change in range(len(process.slots))]
        return moves

    @functools.cached_property
    def powers(self) -> Array:
        """The derivatives by theta of the logarithm behind each move."""
        powers = np.zeros((len(self.moves), self.n_theta))
        for row, (block, change) in zip(powers, self.moves):
            process, scales, _ = self.blocks[block]
            for slot in scales if change is None else [process.slots[change]]:
                if slot.target >= 0:
                    row[slot.target] += slot.power
        return powers

    @functools.cached_property
    def is_rough(self) -> bool:
        return any(block.process.is_rough for block in self.blocks)

    @functools.cached_property
    def is_stationary(self) -> bool:
        return all(block.process.is_stationary for block in self.blocks)

    def mirrored(self) -> "StateSpaceModel":
        """Return the same kernel as a function of minus the time."""
        blocks = [b._replace(process=b.process.mirrored()) for b in self.blocks]
        return replace(self, blocks=blocks)

    def readout(self, term: int | None) -> Array:
        """Return the h for which h'x is the function, or one term of it."""
        h = np.zeros(self.size)
        for block, inside in zip(self.blocks, self.coordinates):
            h[inside.start] = term in (None, block.term)
        return h

    def steps(
        self, theta: Array, ends: Array, first: bool, differentiate: bool = False
    ) -> tuple[Array, list[list[Array]]]:
        """Return the steps between these times, and each block's derivatives of them.

        With `first` the first two times are one, and the state comes from its prior.
        """
        n = len(ends) - 1
        steps, changes = np.empty((self.entries[-1].stop, 2, n)), []
        for (process, _, _), entries in zip(self.blocks, self.entries):
            own = steps[entries].reshape(process.size, process.size, 2, n)
            derivatives = process.fill(theta, ends, own, differentiate)
            changes.append([each.reshape(-1, 2, n) for each in derivatives])
            if first:
                own[:, :, 0, 0], own[:, :, 1, :1] = 0, process.prior(ends[:1])
        return steps, changes

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        """Return h'F and h'W at each time, with the shape (len(times), size)."""
        drift, diffusion = np.empty((2, self.size, len(times)))
        for block, inside in zip(self.blocks, self.coordinates):
            rows = slice(inside.start, inside.stop)
            drift[rows], diffusion[rows] = block.process.motion(theta, times)
            diffusion[rows] *= block.amplitude(theta)
        return drift.T, diffusion.T


class _Monomial(NamedTuple):
    """A product of constants and of nodes that are not multiplied out."""

    scales: tuple[Slot, ...] = ()
    factors: tuple[int, ...] = ()
    white: bool = False


def _expand_terms(code: Code) -> tuple[dict[int, list[_Monomial]], dict[int, Process]]:
    """Multiply out each node, in order, so that a long sum needs no recursion.

    Also return the nodes' processes. A node without one may still scale white noise.
    """
    sums: dict[int, list[_Monomial]] = {}
    processes: dict[int, Process] = {}
    for index, node in enumerate(code.nodes):
        operands = [sums[i] for i in node.operands]
        whites = [all(each.white for each in operand) for operand in operands]
        expanded: list[_Monomial] | None = None
        is_white = False
        if node.operation == "add":
            expanded = operands[0] + operands[1]
        elif node.operation == "multiply":
            expanded, is_white = _multiply(operands), any(whites)
        elif node.operation in ("whole_power", "real_power"):
            exponent = node.constants[0]
            is_white = whites[0] and exponent > 0
            if node.operation == "whole_power" and exponent <= MAX_STATE:
                expanded = _multiply(operands * int(exponent))
        elif node.operation in ("constant", "white"):
            expanded = [_Monomial(node.slots, white=node.operation == "white")]
        elif process := _process(node, code):
            processes[index] = process
        sums[index] = expanded or [_Monomial((), (index,), is_white)]
    return sums, processes


def _multiply(sums: list[list[_Monomial]]) -> list[_Monomial] | None:
    """Return the product of some sums, unless it is too long."""
    length = sum(max(len(m.scales + m.factors) for m in each) for each in sums)
    if length > MAX_STATE or math.prod(map(len, sums)) > _MAX_MONOMIALS:
        return None
    product = [_Monomial()]
    for each in sums:
        product = [
            _Monomial(a.scales + b.scales, a.factors + b.factors, a.white or b.white)
            for a in product
            for b in each
        ]
    return product


def _process(node: Node, code: Code) -> Process | None:
    if node.operation in ("cosine", "oscillator"):
        return Oscillator(*node.slots)
    if node.operation == "brownian":
        return Brownian(float(node.constants[0]))
    if node.operation == "spline":
        return Spline(float(node.constants[0]))
    size = _MATERN_SIZES.get(node.operation)
    if node.operation == "matern_half_integer" and node.constants[0] == 3.5:
        size = 4
    if size is None:
        return None
    distance = code.nodes[node.operands[0]]
    slot = distance.slots[0]
    if distance.operation == "full":  # its slot is the length itself
        slot = Slot(1 / slot.value, -slot.power, slot.target)
    return Matern(size, slot)


def _too_large() -> UnsupportedKernelError:
    return UnsupportedKernelError(
        f"a kernel with more than {MAX_STATE} factors, or numbers in its state",
        "Sizes add in a sum and multiply in a product, so use fewer factors. ",
    )


def _refusal(node: Node) -> UnsupportedKernelError:
    if node.operation in ("multiply", "whole_power"):
        return _too_large()
    name = node.source
    if node.operation == "block":
        name += " with a block"
    elif "Matern" in name and node.operation != "foreign":
        name += " with a free nu" if node.slots else " with this nu"
    return UnsupportedKernelError(
        name,
        "It takes sums and products of ExpKernel, Matérn kernels with nu up to 3.5 in "
        "half-integers, CosineKernel, SHOKernel, BrownianKernel, SplineKernel and "
        "ConstantKernel, and WhiteKernel times any kernel. ",
    )


def _only_column(code: Code, used: set[int]) -> int:
    """Return the column that the nodes with a state read."""
    columns: set[int] = set()
    for node in (code.nodes[index] for index in sorted(used)):
        columns.update(node.reads)
        if max(columns) >= (code.n_inputs or 1):
            raise UnsupportedKernelError("WarpedKernel")
        if len(columns) > 1:
            raise UnsupportedKernelError(
                f"{node.source} here, which brings in a second column of X",
                "Give every term the same single column, such as axes=0. ",
            )
    return min(columns, default=0)
