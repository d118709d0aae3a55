"""What a fit leaves behind: the model, its public attributes and its stored form."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._engine import tree
from .._engine.compile import compile_kernel
from .._model.curves import own_copy
from .._model.observations import Observations
from .._model.predictions import Model
from .._solvers import make_solver
from .._solvers.options import Options
from ..modeling import Model as UsersModel
from . import edits
from .inference import Inference

# The one private attribute that we give an estimator. Subclasses have their own
# `_model` and the like.
KEY = "_skgeorge_state"


class Fit:
    """A fitted model and its record, which share no memory with public attributes.

    The record is plain data, from which the model is made again when first needed.
    """

    def __init__(self, record: dict[str, Any], model: Model | None = None) -> None:
        self.record, self._model = record, model
        self.takes_vectors = tree.needs_vectors(record["kernel"])
        self._watches = [curve.watch() for curve in model.data.curves] if model else []
        self._verdict: tuple[edits.Glance, list[str]] | None = None

    @classmethod
    def of(cls, kernel: sk.Kernel, model: Model, notes: dict[str, Any]) -> "Fit":
        """`notes` has what more rows do not change, such as names and priors."""
        record = notes | {
            "kernel": kernel,
            "theta": model.solver.program.theta,
            "observations": model.data.arguments(),
            "solver": model.solver.name,
            "options": model.solver.options._asdict(),
            "coefficients": model.coefficients,
            "weights": model.weights.reshape(model.data.y.shape),
        }
        return cls(record, model)

    @property
    def model(self) -> Model:
        if self._model is None:
            stored = self.record
            data = Observations(**stored["observations"])
            program, points = compile_kernel(
                stored["kernel"], data.X, names=stored["names"]
            )
            program, options = program.at(stored["theta"]), Options(**stored["options"])
            solver = make_solver(
                stored["solver"], program, points, data.noise(), options
            )
            weights = stored["weights"].reshape(data.Y.shape)
            self._model = Model.restore(data, solver, stored["coefficients"], weights)
            self._watches = [curve.watch() for curve in data.curves]
        return self._model

    @cached_property
    def inference(self) -> Inference:
        return Inference(self.model, self.record)

    def check_functions(self) -> None:
        for watch in self._watches:
            watch()

    def public_kernel(self) -> sk.Kernel:
        """Return a copy, without the bounds that we have put on a kernel of our own."""
        kernel = tree.duplicate(self.record["kernel"])
        for p in tree.free_parameters(kernel) if self.record["chosen"] else ():
            if tree.is_ours(p.owner):
                setattr(p.owner, f"{p.argument}_bounds", None)
        return kernel

    def attributes(self) -> dict[str, Any]:
        """Return the public attributes, but for the kernel and the likelihood."""
        data, solver = self.model.data, self.model.solver
        coefficients = data.mean.uncentred(self.model.coefficients) * data.scale
        free = tree.free_parameters(self.record["kernel"]) + data.parameters
        return data_attributes(data) | {
            "theta_": np.concatenate([solver.program.theta, data.theta]),
            "theta_names_": tuple(p.name for p in free),
            "alpha_": self.record["weights"].copy(),
            "mean_coef_": coefficients[:, 0] if data.y.ndim == 1 else coefficients,
            "solver_": solver.name,
            "n_inducing_": solver.rank,
        }

    def vouch_for(self, attributes: Mapping[str, Any]) -> None:
        self._verdict = edits.Glance(attributes), []

    def edited(self, attributes: Mapping[str, Any]) -> list[str]:
        """Return the names of the attributes that no longer describe the model."""
        if self._verdict is None or not self._verdict[0].holds(attributes):
            own = self.attributes()
            found = [
                name
                for name in edits.WATCHED[1:]
                if not _close(attributes.get(name), own[name])
            ]
            found += [
                name
                for name in edits.MODELS
                if isinstance(own.get(name), UsersModel)
                and not edits.same_model(attributes.get(name), own[name])
            ]
            kernel, names = self.record["kernel"], self.record["names"]
            X = self.model.data.X
            if not edits.same_kernel(attributes["kernel_"], kernel, X, names):
                found.insert(0, "kernel_")
            self._verdict = edits.Glance(attributes), found
        return self._verdict[1]


def data_attributes(data: Observations) -> dict[str, Any]:
    shift, scale = data.shift.copy(), data.scale.copy()
    models = {
        f"{curve.name}_": own_copy(curve.given)
        for curve in data.curves
        if curve.is_model or curve is data.white
    }
    return (
        models
        | {
            "X_train_": data.X.copy(),
            "y_train_": (data.y - shift) / scale,
        }
        | _units(shift, scale, data.y.ndim, data.normalize)
    )


def forget_models(attributes: dict[str, Any]) -> None:
    """Remove an earlier fit's. A subclass may have a `mean_` of its own."""
    if isinstance(attributes.get("mean_"), UsersModel):
        del attributes["mean_"]
    attributes.pop("white_noise_", None)


def _units(shift: Any, scale: Any, ndim: int, normalize: bool) -> dict[str, Any]:
    """Return the units of `y_train_`, in our shapes and in scikit-learn's."""
    shape = () if ndim == 1 else (-1,)
    theirs = shape if normalize else (-1,)
    return {
        "y_offset_": np.array(shift).reshape(shape)[()],
        "y_scale_": np.array(scale).reshape(shape)[()],
        "_y_train_mean": np.array(shift).reshape(theirs)[()],
        "_y_train_std": np.array(scale).reshape(theirs)[()],
    }


def _close(value: Any, own: Any) -> bool:
    """Whether an attribute is unedited; another machine may have rounded it."""
    if value is None or np.shape(value) != own.shape:
        return False
    if not own.dtype == np.asarray(value).dtype == np.float64:
        return own.dtype == object or np.array_equal(value, own)
    slack = 1e-9 * np.ptp(np.atleast_1d(own), axis=0) + 1e-12 * np.abs(own)
    return bool((np.abs(value - own) <= slack).all())


def stored(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes as plain data, with no array in it twice."""
    state = dict(attributes)
    if isinstance(fit := state.get(KEY), Fit):
        record = state[KEY] = dict(fit.record)
        arguments = record["observations"] = dict(record["observations"])
        for place, key, name in _twins(record, arguments):
            public, own = state.get(name), place[key]
            if isinstance(public, np.ndarray) and _identical(public, own):
                del place[key]
    return state


def loaded(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that `stored` was given."""
    state = _migrated(dict(state))
    if isinstance(record := state.get(KEY), dict):
        record = record | {"observations": dict(record["observations"])}
        for place, key, name in _twins(record, record["observations"]):
            place[key] = np.array(place[key] if key in place else state[name])
        state[KEY] = Fit(record)
    return state


def _twins(record: dict[str, Any], arguments: dict[str, Any]) -> list[tuple]:
    return [(record, "weights", "alpha_"), (arguments, "X", "X_train_")]


def _identical(a: Any, b: Any) -> bool:
    return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()


def _migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Add what format 1 lacks, with the values that give its behaviour."""
    state.setdefault("n_inducing", 0 if state.get("solver") == "vecchia" else "auto")
    state.setdefault("priors", None)
    state.setdefault("white_noise", None)
    if "_takes_vectors" in state and KEY not in state:
        del state["_takes_vectors"]
        record = state[KEY] = state.pop("_record") | {
            "names": None,
            "priors": {},
            "chosen": not isinstance(state.get("kernel"), sk.Kernel),
            "unknowns": {},
        }
        arguments = record["observations"]
        shift, scale = state["_y_train_mean"], state["_y_train_std"]
        state |= _units(shift, scale, arguments["y"].ndim, arguments["normalize"])
        state.setdefault("n_inducing_", 0)
        names = tuple(p.name for p in tree.free_parameters(record["kernel"]))
        state.setdefault("theta_", np.array(record["theta"]))
        state.setdefault("theta_names_", names)
    return state
