"""Read a compiled kernel as a sum of independent Markov processes and white noise."""

import functools
import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..._engine.program import Code, Node, Slot
from ..._support.arrays import Array
from .processes import Level, Matern, Oscillator, Process, Product, Spline

MAX_STATE = 256  # numbers in the state, when products have been multiplied out

_MATERN_SIZES = {"matern12": 1, "matern32": 2, "matern52": 3}
_GEOMETRY = {"left", "right", "difference", "isotropic", "diagonal", "full"}


class UnsupportedKernelError(ValueError):
    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(
            f'solver="state_space" cannot use {problem}. {remedy}'
            'Any kernel works with solver="dense" or "vecchia".'
        )

    def __reduce__(self) -> tuple[type, tuple]:  # for joblib's workers
        return ValueError, self.args


class _Monomial(NamedTuple):
    """A product that holds no sum."""

    scales: tuple[Slot, ...] = ()
    factors: tuple[Process, ...] = ()
    white: bool = False


class Part(NamedTuple):
    """A process times some constants, within the term that ends at one node."""

    process: Process
    scales: tuple[Slot, ...]
    term: int

    def amplitude(self, theta: Array) -> float:
        return math.prod(slot.at(theta) for slot in self.scales)


@dataclass(frozen=True)
class Model:
    """The blocks of the state, and the parts that reach the diagonal of K alone."""

    column: int
    blocks: list[Part]
    whites: list[Part]

    @classmethod
    def read(cls, code: Code) -> "Model":
        """Raise `UnsupportedKernelError` unless the kernel has a state."""
        sums = _expand_terms(code)
        blocks: list[Part] = []
        whites: list[Part] = []
        for term in code.terms:
            for scales, factors, white in sums[term]:
                if white:  # the others are one on the diagonal
                    factors = tuple(f for f in factors if isinstance(f, Spline))
                process = functools.reduce(Product, factors) if factors else Level()
                (whites if white else blocks).append(Part(process, scales, term))
        nothing = Part(Level(), (Slot(0.0, 1, -1),), -1)
        return cls(_only_column(code), blocks or [nothing], whites)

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

    @property
    def is_rough(self) -> bool:
        return any(block.process.is_rough for block in self.blocks)

    @property
    def is_stationary(self) -> bool:
        return all(block.process.is_stationary for block in self.blocks)

    def mirrored(self) -> "Model":
        """Return the same kernel as a function of minus the time."""
        blocks, whites = (
            [part._replace(process=part.process.mirrored()) for part in parts]
            for parts in (self.blocks, self.whites)
        )
        return Model(self.column, blocks, whites)

    def readout(self, term: int | None) -> Array:
        """Return the h for which h'x is the function, or one term of it."""
        return np.concatenate(
            [
                np.eye(block.process.size)[0] * (term in (None, block.term))
                for block in self.blocks
            ]
        )

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        """Return h'F and h'W at each time, with the shape (len(times), size)."""
        drift, diffusion = np.empty((2, self.size, len(times)))
        for block, stop in zip(self.blocks, accumulate(self.sizes)):
            rows = slice(stop - block.process.size, stop)
            drift[rows], diffusion[rows] = block.process.motion(theta, times)
            diffusion[rows] *= block.amplitude(theta)
        return drift.T, diffusion.T

    def white(
        self, theta: Array, times: Array, term: int | None = None
    ) -> Array | float:
        """Return the white noise's variance at each time."""
        return sum(
            part.amplitude(theta) * part.process.prior(times)[0, 0]
            for part in self.whites
            if term in (None, part.term)
        )

    def white_slope(self, theta: Array, times: Array) -> Array:
        slope = np.zeros(len(times))
        for part in self.whites:
            drift = part.process.motion(theta, times)[0]
            change = (drift * part.process.prior(times)[0]).sum(axis=0)
            slope += 2 * part.amplitude(theta) * change
        return slope


def _expand_terms(code: Code) -> dict[int, list[_Monomial]]:
    """Multiply out each node, in order, so that a long sum needs no recursion."""
    sums: dict[int, list[_Monomial]] = {}
    for index, node in enumerate(code.nodes):
        if node.operation in _GEOMETRY:
            continue
        if node.operation == "add":
            sums[index] = sums[node.operands[0]] + sums[node.operands[1]]
        elif node.operation == "multiply":
            sums[index] = _multiply(*(sums[i] for i in node.operands))
        elif node.operation == "whole_power" and node.constants[0] <= MAX_STATE:
            copies = [sums[node.operands[0]]] * int(node.constants[0])
            sums[index] = functools.reduce(_multiply, copies, [_Monomial()])
        elif node.operation in ("constant", "white"):
            sums[index] = [_Monomial(node.slots, white=node.operation == "white")]
        else:
            sums[index] = [_Monomial(factors=(_process(node, code),))]
        _check_size(sums[index])
    return sums


def _multiply(left: list[_Monomial], right: list[_Monomial]) -> list[_Monomial]:
    product = [
        _Monomial(a.scales + b.scales, a.factors + b.factors, a.white or b.white)
        for a in left
        for b in right
    ]
    _check_size(product)
    return product


def _check_size(monomials: list[_Monomial]) -> None:
    size = sum(math.prod(f.size for f in each.factors) for each in monomials)
    longest = max(len(each.factors) + len(each.scales) for each in monomials)
    if max(size, longest) > MAX_STATE:
        raise UnsupportedKernelError(
            f"a kernel with more than {MAX_STATE} factors, or numbers in its state",
            "Sizes add in a sum and multiply in a product, so use fewer factors. ",
        )


def _process(node: Node, code: Code) -> Process:
    if node.operation in ("cosine", "oscillator"):
        return Oscillator(*node.slots)
    if node.operation == "spline":
        return Spline(float(node.constants[0]))
    size = _MATERN_SIZES.get(node.operation)
    if node.operation == "matern_half_integer" and node.constants[0] == 3.5:
        size = 4
    if size is None:
        name = node.source
        if node.operation == "block":
            name += " with a block"
        elif "Matern" in name and node.operation != "foreign":
            name += " with this nu"
        raise UnsupportedKernelError(
            name,
            "It takes sums and products of ExpKernel, Matérn kernels with nu up to 3.5 "
            "in half-integers, CosineKernel, SHOKernel, SplineKernel, ConstantKernel "
            "and WhiteKernel. ",
        )
    distance = code.nodes[node.operands[0]]
    slot = distance.slots[0]
    if distance.operation == "full":  # its slot is the length itself
        slot = Slot(1 / slot.value, -slot.power, slot.target)
    return Matern(size, slot)


def _only_column(code: Code) -> int:
    if code.features:
        raise UnsupportedKernelError("WarpedKernel")
    columns: set[int] = set()
    for node in code.nodes:
        columns.update(node.columns)
        if len(columns) > 1:
            raise UnsupportedKernelError(
                f"{node.source} here, which brings in a second column of X",
                "Give every term the same single column, such as axes=0. ",
            )
    return min(columns, default=0)
