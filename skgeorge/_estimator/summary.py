"""Say what was fitted, in words and in the data's units."""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._engine.meanings import Role
from .._engine.parameters import Parameter
from .._engine.program import Slot
from .._model.power import POWER
from .._support.arrays import Array
from ..modeling import ConstantModel
from .inference import Inference

_Z = 1.959963984540054  # stds on either side of a 95% interval
_WIDEST = 10.0  # a std, in a parameter's units, beyond which it is not determined
_LOOSE, _FAR = 0.3, 12.0  # e-folds: a std that is checked, and how far out
_SAMPLE = 256  # rows
_NOUNS = {
    Role.LENGTH: "length",
    Role.WIDTH: "width",
    Role.PERIOD: "period",
    Role.LOCATION: "location",
    Role.SHEAR: "shear",
}


class _Row(NamedTuple):
    name: str
    value: float
    std: float
    at_bound: bool
    meaning: str
    estimate: float
    low: float
    high: float


class _Words(NamedTuple):
    meaning: str
    convert: Callable[[Any], Any] = float  # from theta's units; it is monotonic
    place: str = ""  # what tells it from another of that meaning


def summarise(inference: Inference, record: Mapping[str, Any]) -> dict[str, Any]:
    """Return `summary`'s columns."""
    columns, is_matrix = record["names"], record["observations"]["y"].ndim > 1
    rows = [
        *_parameter_rows(inference, columns),
        *_basis_rows(inference, columns, is_matrix),
    ]
    table: dict[str, Any] = {}
    for key, kind in _Row.__annotations__.items():
        values = [getattr(row, key) for row in rows]
        table[key] = values if kind is str else np.array(values, dtype=kind)
    return table


def _parameter_rows(inference: Inference, columns: list[Any] | None) -> list[_Row]:
    words = [
        _kernel_words(inference, i, columns)
        if i < inference.layout.kernel.stop
        else _model_words(inference, parameter)
        for i, parameter in enumerate(inference.layout.parameters)
    ]
    counts, rows = Counter(each.meaning for each in words), []
    stds = np.sqrt(inference.covariance(_WIDEST).diagonal())
    for i, (meaning, convert, place) in enumerate(words):
        value, limits = inference.theta[i], inference.limits[i]
        # Far from its mode the posterior may level off, as the Hessian cannot show.
        drops = _drops(inference, i, stds[i])
        std = math.inf if drops.min() < 0.5 else stds[i]
        ends = value + np.where(drops < _Z**2 / 2, math.inf, _Z * std) * [-1, 1]
        with np.errstate(over="ignore", divide="ignore"):
            ends = ends.clip(min(limits[0], value), max(limits[1], value))
            low, high = sorted(map(convert, ends))
        if counts[meaning] > 1:
            meaning = f"{meaning} ({place})"
        numbers = inference.names[i], value, std, inference.at_bound[i]
        rows.append(_Row(*numbers, meaning, convert(value), low, high))
    return rows


def _drops(inference: Inference, i: int, std: float) -> Array:
    """Return the log posterior lost below and above a kernel's loose logarithm.

    It goes no farther out than it must, because a solver may struggle there.
    """
    slots = inference.ranges.slots
    theta = inference.theta
    e_fold = inference.ranges.e_fold[i]
    drops = np.full(2, math.inf)
    if i in slots and slots[i][1].power and _LOOSE * e_fold < std < math.inf:
        top, direction = inference.posterior.value(theta), np.eye(len(theta))[i]
        for side, sign in enumerate((-1, 1)):
            distance, drops[side] = min(_Z * std, _FAR * e_fold), 0.0
            while drops[side] < _Z**2 / 2 and distance < 2 * _FAR * e_fold:
                moved = theta + sign * min(distance, _FAR * e_fold) * direction
                distance = 2 * distance
                drops[side] = top - inference.posterior.value(moved)
    return drops


# Words for a kernel's parameters


def _kernel_words(inference: Inference, i: int, columns: list[Any] | None) -> _Words:
    parameter = inference.layout.parameters[i]
    code = inference.predictor.solver.program.code
    if i not in inference.ranges.slots:
        return _as_given(parameter)
    index, slot = inference.ranges.slots[i]
    term = bisect.bisect_left(code.terms, index)
    role, power = slot.meaning[:2]
    along = slot.meaning.columns or code.nodes[index].reads
    if role in (Role.AMPLITUDE, Role.NOISE):
        words = _as_std(inference, i, slot, code.terms[term])
    elif role is Role.CATEGORY:
        labels = " and ".join(_label(j, columns) for j in along)
        words = _Words(
            f"correlation between levels of {labels}", lambda t: np.exp(-slot.of(t))
        )
    elif role in (Role.LOADING, Role.UNIQUENESS):
        words = _of_level(parameter, role)
    elif role in _NOUNS:
        where = _along(along, columns, code.n_inputs or 0, role)
        words = _Words(_NOUNS[role] + where, lambda t: slot.of(t) ** (1 / power))
    else:
        words = _as_given(parameter)
    place = code.nodes[index].source
    if len(code.terms) > 1:
        place = f"term {term}" + f", {place}" * (role in _NOUNS)
    return words._replace(place=place)


def _of_level(parameter: Parameter, role: Role) -> _Words:
    kernel = parameter.owner
    if role is Role.LOADING:
        level, factor = divmod(parameter.place, kernel.rank)
        return _Words(f"loading of {kernel._levels()[level]} on factor {factor}")
    level = kernel._levels()[parameter.place]
    return _Words(f"own std of {level}", lambda t: np.exp(t / 2))


def _label(column: int, names: Any) -> str:
    return str(names[column]) if names and column < len(names) else f"column {column}"


def _along(along: tuple[int, ...], names: Any, n_inputs: int, role: Role) -> str:
    if any(column >= n_inputs for column in along):
        return " in the warped X"
    if len(along) == n_inputs and (
        role is not Role.LENGTH or not names or n_inputs > 1
    ):
        return ""
    labels = [_label(j, names) for j in along]
    return f" {'of' if role is Role.LENGTH else 'along'} {' and '.join(labels)}"


def _as_std(inference: Inference, i: int, slot: Slot, term: int) -> _Words:
    """Only one amplitude of a product has the units of y."""
    solver = inference.predictor.solver
    part = solver.program.part(term)
    size = part.size(solver.points)
    sample = solver.points[:: len(solver.points) // _SAMPLE + 1]
    by_all, by_signal = (part.diagonal_jacobian(sample, x)[:, i] for x in (True, False))
    is_white = slot.meaning.role is Role.NOISE or (by_all.any() and not by_signal.any())
    scale, target = _units_of_y(inference)
    meaning = _noise_size(inference) if is_white else "signal std"
    if not math.isclose(size, slot.at(inference.theta), rel_tol=1e-9):
        meaning = f"factor of the {meaning}"
        if not inference.ranges.scaling[i]:
            scale, target = 1.0, ""
    return _Words(meaning + target, lambda t: scale * np.sqrt(slot.of(t)))


def _noise_size(inference: Inference) -> str:
    return "noise scale" if inference.predictor.data.noise.tails else "noise std"


def _units_of_y(inference: Inference) -> tuple[float, str]:
    """Return the first target's scale, and its name if the others' scales differ."""
    scale = inference.predictor.scale
    return scale[0], "" if (scale == scale[0]).all() else " of target 0"


def _as_given(parameter: Parameter) -> _Words:
    name = parameter.name.rpartition(":")[2]
    convert = np.exp if name.startswith("log_") else float
    return _Words(name.removeprefix("log_"), convert, parameter.name)


# Words for the mean and the white noise


def _model_words(inference: Inference, parameter: Parameter) -> _Words:
    if parameter.name == POWER:
        return _Words("Box-Cox power")
    (argument,) = parameter.path
    if type(parameter.owner) is not ConstantModel:
        return _Words(f"{parameter.argument} of the {argument.replace('_', ' ')}")
    if argument == "mean":
        return _Words("mean")
    return _Words(_noise_size(inference), lambda t: np.exp(t / 2), argument)


def _basis_rows(
    inference: Inference, columns: list[Any] | None, is_matrix: bool
) -> list[_Row]:
    model = inference.predictor
    if not model.coefficients.size:
        return []
    mean, count = model.data.mean, len(model.coefficients)
    meanings = ["mean"]
    if mean.kind == "linear":
        meanings = ["intercept"]
        for j in range(len(mean.centre)):
            label = _label(j, columns)
            levels = [model.data.levels[j][int(x)] for x in mean.codes.get(j, ())]
            offsets = [f"offset of {label} = {level}" for level in levels]
            meanings += offsets or [f"slope of {label}"]
    elif mean.kind == "transformer":
        labels = _output_names(mean.transformer, columns, count)
        meanings = [f"coefficient of {label}" for label in labels]
    values: Any = mean.uncentred(model.coefficients) * model.scale
    stds, several, rows = model.coefficient_stds(), is_matrix, []
    for (j, target), value in np.ndenumerate(values):
        name = f"mean_coef_[{j}, {target}]" if several else f"mean_coef_[{j}]"
        meaning = meanings[j] + f" (target {target})" * (model.n_targets > 1)
        std = float(stds[j, target])
        ends = value - _Z * std, value + _Z * std
        rows.append(_Row(name, value, std, False, meaning, value, *ends))
    return rows


def _output_names(transformer: Any, columns: list[Any] | None, count: int) -> list[Any]:
    try:
        names = list(transformer.get_feature_names_out(columns))
    except (AttributeError, TypeError, ValueError):
        names = []
    return names if len(names) == count else [f"basis column {j}" for j in range(count)]
