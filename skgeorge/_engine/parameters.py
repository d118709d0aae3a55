"""Named parameters with bounds, and george's protocol for reading and freezing them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Array, as_scalar, is_whole

Limits: TypeAlias = tuple[float | None, float | None]
Bounds: TypeAlias = ArrayLike | Sequence[Limits] | Limits | Mapping[str, Any] | None

LOG_REACH = math.log(1e5)
_OF_MODELS = ("mean:", "white_noise:")


@dataclass(slots=True)
class Parameter:
    """A snapshot of one entry of the parameter vector, in that vector's units."""

    name: str
    value: float
    argument: str  # the constructor argument that it comes from
    logged: bool = False  # whether it is the logarithm of that argument
    low: float | None = None
    high: float | None = None
    fixed: bool = False  # by its argument, as by bounds of "fixed"
    frozen: bool = False  # for that reason or by name
    reach: tuple[float, float] = (-LOG_REACH, LOG_REACH)  # the default bounds
    path: tuple[str, ...] = ()  # the operands that lead to its owner
    owner: Any = None
    place: int = 0  # among its argument's entries
    followers: Sequence[tuple["Parameter", float]] = ()  # tied to it, at an offset

    @property
    def key(self) -> str:
        """The argument's name in scikit-learn's `get_params`."""
        return "__".join((*self.path, self.argument))

    @property
    def bounds(self) -> tuple[float, float]:
        """The given bounds, else finite ones that leave the value room."""
        low, high = self.reach
        room = high / 2 if high < 100 else abs(self.value)
        centre = min(
            max(self.value, _or(self.low, -math.inf)), _or(self.high, math.inf)
        )
        return (
            _or(self.low, min(low, centre - room)),
            _or(self.high, max(high, centre + room)),
        )

    @property
    def limits(self) -> tuple[float, float]:
        """The given bounds, else infinite ones."""
        return _or(self.low, -math.inf), _or(self.high, math.inf)

    @property
    def allowed(self) -> tuple[float, float]:
        """`limits`, and what rounding may add to a value that came through exp."""
        low, high = self.limits
        if not (self.logged or self.argument == "metric"):
            return low, high
        return low - 1e-12 * max(abs(low), 1), high + 1e-12 * max(abs(high), 1)

    def is_allowed(self) -> bool:
        low, high = self.allowed
        return low <= self.value <= high

    def touches(self, limit: float, value: float) -> bool:
        """Return whether a search that ends at this value has met the limit."""
        if self.logged:
            return abs(limit - value) <= 1e-8 + 1e-5 * abs(value)
        # A location may be a Unix time, and a model's parameter may be tiny.
        size = min(abs(value), 1.0) if self.name.startswith(_OF_MODELS) else 1.0
        return abs(limit - value) <= 1e-8 * size + 1e-12 * abs(value)

    def check_start(self) -> None:
        if self.frozen or self.is_allowed():
            return
        name, numbers = self.name, np.array([self.value, *self.limits])
        if self.logged:
            name, numbers = f"{self.key} ({name})", np.exp(numbers)
        raise ValueError(
            "{} starts at {:.10g}, outside its bounds ({:.10g}, {:.10g}). Move the "
            "start or widen the bounds.".format(name, *numbers)
        )


Changes: TypeAlias = list[tuple[Parameter, float]]  # with their new values


def _or(limit: float | None, default: float) -> float:
    return default if limit is None else limit


def is_fixed(bounds: Any) -> bool:
    return isinstance(bounds, str) and bounds == "fixed"


def read_limits(pair: Any, name: str, logged: bool = False) -> Limits:
    """Check a (low, high) pair, where None leaves an end at its default."""
    if pair is None:
        return None, None
    try:
        low, high = pair
        low = None if low is None else float(low)
        high = None if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(
            f'{name} must be a (low, high) pair, one pair for each element, "fixed" or '
            f"None, not {pair!r}."
        ) from None
    if not _or(low, -math.inf) <= _or(high, math.inf):
        raise ValueError(f"{name}={pair!r} is reversed or NaN. Give (low, high).")
    if not logged:
        return low, high
    if _or(low, 0) < 0 or _or(high, 1) <= 0:
        raise ValueError(
            f"{name}={pair!r} must be positive: it is in the units of the argument "
            "that it bounds, not logarithms."
        )
    return _log(low), _log(high)


def _log(limit: float | None) -> float | None:
    if limit is None:
        return None
    return math.log(limit) if limit else -math.inf


def read_bounds(bounds: Any, size: int, name: str, logged: bool) -> list[Limits]:
    """Return the limits of each of `size` elements, from a pair or a list of them."""
    if bounds is None or is_fixed(bounds):
        return [(None, None)] * size
    nested = isinstance(bounds, list | tuple | np.ndarray) and any(
        isinstance(pair, list | tuple | np.ndarray) for pair in bounds
    )
    pairs = list(bounds) if nested else [bounds]
    if len(pairs) not in (1, size):
        raise ValueError(
            f"{name} has {len(pairs)} pairs for {size} elements. Give one pair, or one "
            "for each element."
        )
    return [read_limits(pair, name, logged) for pair in pairs] * (size // len(pairs))


def read_named_bounds(
    bounds: Any, names: Sequence[str], label: str
) -> dict[str, Limits]:
    """Read george's form: a list or a dict by name, in parameter-vector units."""
    if not isinstance(bounds, Mapping):
        if not np.iterable(bounds) or len(list(bounds)) != len(names):
            raise ValueError(f"{label} must have one pair for each of {tuple(names)}.")
        bounds = dict(zip(names, bounds))
    require_known(bounds, names, label)
    return {name: read_limits(pair, label) for name, pair in bounds.items()}


def require_known(given: Any, names: Sequence[str], label: str) -> None:
    if isinstance(given, str) or not np.iterable(given):
        raise ValueError(f"{label} must be a list of names from {tuple(names)}.")
    for name in given:
        if name not in names:
            raise ValueError(
                f"{label} names an unknown parameter {name!r}. Choose from "
                f"{tuple(names)}."
            )


class NamedParameters(ABC):
    """george's parameter protocol. Frozen parameters are left out unless asked for."""

    @abstractmethod
    def _parameters(self) -> list[Parameter]:
        """Return all parameters, frozen ones included."""

    @abstractmethod
    def _assign(self, parameters: list[Parameter], values: Array) -> None: ...

    @abstractmethod
    def _set_frozen(self, names: Sequence[str], frozen: bool) -> None: ...

    def _selected(self, include_frozen: bool) -> list[Parameter]:
        return [p for p in self._parameters() if include_frozen or not p.frozen]

    def _named(self, name: str | int) -> Parameter:
        if is_whole(name):
            free = self._selected(False)
            if not -len(free) <= int(name) < len(free):
                raise IndexError(f"There is no parameter {name} among {len(free)}.")
            return free[int(name)]
        parameters: dict[Any, Parameter] = {p.name: p for p in self._parameters()}
        for leader in parameters.values():
            if any(other.name == name for other, _ in leader.followers):
                raise ValueError(f"{name} is tied to {leader.name}. Use that name.")
        require_known([name], list(parameters), "The call")
        return parameters[name]

    def get_parameter_names(self, include_frozen: bool = False) -> tuple[str, ...]:
        """Return the parameters' names, in the order of the parameter vector.

        Parameters
        ----------
        include_frozen : bool, default=False
            Whether the frozen parameters count too.
        """
        return tuple(p.name for p in self._selected(include_frozen))

    def get_parameter_vector(self, include_frozen: bool = False) -> Array:
        """Return the parameters' values as a new array.

        Parameters
        ----------
        include_frozen : bool, default=False
            Whether the frozen parameters count too.
        """
        return np.array([p.value for p in self._selected(include_frozen)], dtype=float)

    def set_parameter_vector(
        self, vector: ArrayLike, include_frozen: bool = False
    ) -> None:
        """Set all parameters. The values need not lie within the bounds.

        Parameters
        ----------
        vector : array-like
            In the order of `get_parameter_names`.
        include_frozen : bool, default=False
            Whether the frozen parameters count too.
        """
        parameters = self._selected(include_frozen)
        self._assign(parameters, as_vector(vector, [p.name for p in parameters]))

    def get_parameter_bounds(self, include_frozen: bool = False) -> list[Limits]:
        """Return a (low, high) pair for each parameter, in the vector's units.

        Parameters
        ----------
        include_frozen : bool, default=False
            Whether the frozen parameters count too.
        """
        return [p.bounds for p in self._selected(include_frozen)]

    def get_parameter_dict(self, include_frozen: bool = False) -> dict[str, float]:
        """Return the parameters' values by name.

        Parameters
        ----------
        include_frozen : bool, default=False
            Whether the frozen parameters count too.
        """
        return {p.name: p.value for p in self._selected(include_frozen)}

    def get_parameter(self, name: str | int) -> float:
        """Return one parameter, by name or by its place in the parameter vector.

        Parameters
        ----------
        name : str or int
            One of `get_parameter_names`, or its place among them.
        """
        return self._named(name).value

    def set_parameter(self, name: str | int, value: float) -> None:
        """Set one parameter, by name or by its place in the parameter vector.

        Parameters
        ----------
        name : str or int
            One of `get_parameter_names`, or its place among them.
        value : float
            In the units of the parameter vector.
        """
        self._assign([self._named(name)], np.array([as_scalar(value, str(name))]))

    def freeze_parameter(self, name: str) -> None:
        """Take a parameter out of the vector, so that no fit changes it.

        Parameters
        ----------
        name : str or int
            One of `get_parameter_names`, or its place among them.
        """
        self._set_frozen([self._named(name).name], True)

    def thaw_parameter(self, name: str) -> None:
        """Put a frozen parameter back into the vector, with its bounds.

        Parameters
        ----------
        name : str or int
            One of `get_parameter_names`, or its place among them.
        """
        self._set_frozen([self._named(name).name], False)

    def freeze_all_parameters(self) -> None:
        """Freeze every parameter."""
        self._set_frozen(self.get_parameter_names(), True)

    def thaw_all_parameters(self) -> None:
        """Thaw every parameter."""
        self._set_frozen(self.get_parameter_names(include_frozen=True), False)

    def log_prior(self) -> float:
        """Return 0 within the bounds that were given, and otherwise -inf."""
        allowed = all(p.fixed or p.is_allowed() for p in self._parameters())
        return 0.0 if allowed else -math.inf

    __getitem__ = get_parameter
    __setitem__ = set_parameter
    # Indexing alone would make NumPy and pandas take us for a sequence.
    __iter__ = None


def as_vector(vector: ArrayLike, names: Sequence[str]) -> Array:
    values = np.array(vector, dtype=float, ndmin=1)
    if values.shape != (len(names),):
        raise ValueError(
            f"theta, the parameter vector, must have {len(names)} entries, for "
            f"{tuple(names)}; got the shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"theta, the parameter vector, must be finite; got {values}.")
    return values


def check_logarithm(name: str, value: float) -> None:
    """If the name says that this is a logarithm, its exponential must fit a float."""
    if not -745 < value < 709.7 and name.rpartition(":")[2].startswith("log_"):
        raise ValueError(
            f"{name}={value:g} is a logarithm whose exponential does not fit a float. "
            "Keep it between -745 and 709."
        )


def changed_names(names: Sequence[str], change: Sequence[str], add: bool) -> tuple:
    """Return sorted names with some added or taken away."""
    return tuple(sorted({*names, *change} if add else set(names) - set(change)))
