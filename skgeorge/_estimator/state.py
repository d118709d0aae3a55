"""What a fit leaves behind: the predictor, its record and the public attributes."""

from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._engine import tree
from .._engine.compile import compile_kernel
from .._model.data import Observations, Specification, Training, prepare
from .._model.evidence import Evidence
from .._model.functions import own_copy
from .._model.parameters import ThetaLayout
from .._model.power import EvidenceWithPower
from .._model.predictor import Predictor
from .._model.readings import Readings
from .._model.transforms import Units
from .._solvers import SolverFactory
from .._solvers.options import Options
from .._support.frames import Schema
from ..modeling import Model
from .compat import edits
from .inference import Inference


class FittedState:
    """It shares no memory with the public attributes.

    The record is plain data, from which the predictor is made again when first needed.
    """

    def __init__(self, record: dict[str, Any]) -> None:
        self.record, self.takes_vectors = record, tree.needs_vectors(record["kernel"])
        kinds, levels = record["kinds"], record["model"]["levels"]
        self.schema = Schema(kinds, levels) if kinds else None
        self._verdict: tuple[edits.Snapshot, list[str]] | None = None

    @classmethod
    def of(
        cls,
        kernel: sk.Kernel,
        predictor: Predictor,
        training: Training,
        notes: dict[str, Any],
    ) -> "FittedState":
        """`notes` has what more rows do not change, such as names and priors."""
        training, solver = training.following(predictor.data), predictor.solver
        observations, model, sites, data = training
        state = cls(
            notes
            | {
                "kernel": kernel,
                "theta": solver.program.theta,
                "observations": observations._asdict(),
                "model": model._asdict(),
                "units": tuple(data.units),
                "sites": sites,
                "solver": solver.name,
                "options": solver.options._asdict(),
                "coefficients": predictor.coefficients,
                "weights": predictor.weights.reshape(-1, *observations.y.shape[1:]),
            }
        )
        state.predictor, state.training = predictor, training
        state.check_functions()  # which notes what they give now
        return state

    @cached_property
    def training(self) -> Training:
        record = self.record
        observations = Observations(**record["observations"])
        model = Specification(**record["model"])
        return prepare(observations, model, (Units(*record["units"]), record["sites"]))

    @property
    def solvers(self) -> SolverFactory:
        return SolverFactory(self.record["solver"], Options(**self.record["options"]))

    @cached_property
    def predictor(self) -> Predictor:
        record, kernel, data = self.record, self.record["kernel"], self.training.data
        program, points = compile_kernel(
            kernel, data.X, names=record["names"], levels=data.levels
        )
        # The very theta that factored, which the kernel gives back only to rounding
        program = program.at(record["theta"])
        solver = self.solvers.make(program, points, data.diagonal(program))
        layout = ThetaLayout.of(tree.parameters_of(kernel), data)
        evidence = Evidence(data, solver, layout)
        weights = record["weights"].reshape(data.Y.shape)
        return Predictor.restore(evidence, record["coefficients"], weights)

    @property
    def readings(self) -> Readings:
        return Readings(self.predictor, self.training.targets, self.training.sites)

    @cached_property
    def evidence(self) -> Evidence:
        """That of the whole of theta, with any power."""
        if self.training.model.is_power_free:
            return EvidenceWithPower.around(self.predictor.evidence, self.training)
        return self.predictor.evidence

    @cached_property
    def inference(self) -> Inference:
        return Inference(self.predictor, self.evidence, self.record)

    @cached_property
    def _checks(self) -> list[Callable[[], None]]:
        return [function.change_check() for function in self.predictor.data.functions]

    def check_functions(self) -> None:
        for check in self._checks:
            check()

    def public_kernel(self) -> sk.Kernel:
        """Return a copy, without the bounds that we have put on a kernel of our own."""
        kernel = tree.duplicate(self.record["kernel"])
        layout = self.predictor.evidence.layout
        for p in layout.parameters[layout.kernel] if self.record["chosen"] else ():
            if tree.is_ours(p.owner):
                owner = reduce(getattr, p.path, kernel)
                setattr(owner, f"{p.argument}_bounds", None)
        return kernel

    def attributes(self) -> dict[str, Any]:
        """Return the public attributes, but for the kernel and the likelihood."""
        predictor, y = self.predictor, self.training.observations.y
        coefficients = predictor.data.mean.uncentred(predictor.coefficients)
        coefficients, names = coefficients * predictor.scale, self.record["names"]
        return data_attributes(self.training) | {
            "theta_": self.evidence.theta,
            "theta_names_": tuple(self.evidence.layout.names),
            "alpha_": self.readings.weights().reshape(y.shape),
            "mean_coef_": coefficients[:, 0] if y.ndim == 1 else coefficients,
            "categories_": {
                names[j] if names else j: np.fromiter(levels, object)
                for j, levels in predictor.data.levels.items()
            },
            "solver_": predictor.solver.name,
            "n_inducing_": predictor.solver.rank,
        }

    def vouch_for(self, attributes: Mapping[str, Any]) -> None:
        self._verdict = edits.Snapshot(attributes), []

    def edited(self, attributes: Mapping[str, Any]) -> list[str]:
        """Return the names of the attributes that no longer describe the model."""
        if self._verdict is None or not self._verdict[0].holds(attributes):
            record, X = self.record, self.training.observations.X
            found = edits.differing(attributes, self.attributes())
            columns = {"names": record["names"], "levels": record["model"]["levels"]}
            if not edits.same_kernel(
                attributes["kernel_"], record["kernel"], X, columns
            ):
                found.insert(0, "kernel_")
            self._verdict = edits.Snapshot(attributes), found
        return self._verdict[1]


def data_attributes(training: Training) -> dict[str, Any]:
    (X, y, _), model, _, data = training
    (shift, scale), y = data.units, training.targets.reshape(y.shape)
    functions = {
        f"{function.name}_": own_copy(function.given)
        for function in data.functions
        if function.is_model or function is data.noise.function
    }
    rows: dict[str, Any] = {"X_train_": X.copy(), "y_train_": (y - shift) / scale}
    if model.tails:
        rows |= {"noise_weights_": model.tails[0].copy(), "noise_df_": model.tails[1]}
    return functions | rows | unit_attributes(shift, scale, y.ndim, model.normalize)


def unit_attributes(
    shift: Any, scale: Any, ndim: int, normalize: bool
) -> dict[str, Any]:
    """Return the units of `y_train_`, in our shapes and in scikit-learn's."""
    shape = () if ndim == 1 else (-1,)
    theirs = shape if normalize else (-1,)
    return {
        "y_offset_": np.array(shift).reshape(shape)[()],
        "y_scale_": np.array(scale).reshape(shape)[()],
        "_y_train_mean": np.array(shift).reshape(theirs)[()],
        "_y_train_std": np.array(scale).reshape(theirs)[()],
    }


def forget_optional(attributes: dict[str, Any], was_robust: bool) -> None:
    """Remove those of an earlier fit. A subclass may have a `mean_` of its own."""
    if isinstance(attributes.get("mean_"), Model):
        del attributes["mean_"]
    attributes.pop("white_noise_", None)
    attributes.pop("candidates_", None)
    if was_robust:
        attributes.pop("noise_weights_", None)
        attributes.pop("noise_df_", None)
