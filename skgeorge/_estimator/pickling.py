"""An estimator's attributes as plain data, and the migration of older formats."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._engine import tree
from .compat import arguments
from .compat.subclassing import KEY
from .state import FittedState, unit_attributes

_ARGUMENTS_OF_2 = "n_inducing", "white_noise", "priors"


def stored(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes with no array in them twice."""
    state = dict(attributes)
    if isinstance(fit := state.get(KEY), FittedState):
        record = state[KEY] = _opened(fit.record)
        for place, key, name in _twins(record):
            public, own = state.get(name), place[key]
            if isinstance(public, np.ndarray) and _identical(public, own):
                del place[key]
    return state


def loaded(state: dict[str, Any], version: int, is_subclassed: bool) -> dict[str, Any]:
    """Return the attributes that `stored` was given, in the given format."""
    if version < 3 and is_subclassed:  # what that release read as its arguments
        names = arguments.ORIGINAL + _ARGUMENTS_OF_2 * (version == 2)
        state[arguments.GIVEN] = {name: state[name] for name in names if name in state}
    if version < 2:
        _from_format_1(state)
    if isinstance(state.get(KEY), dict):
        record = _opened(state[KEY])
        for place, key, name in _twins(record):
            place[key] = np.array(place[key] if key in place else state[name])
        if version < 3:
            _from_format_2(state, record)
        state[KEY] = FittedState(record)
    return state


def _opened(record: dict[str, Any]) -> dict[str, Any]:
    return record | {"observations": dict(record["observations"])}


def _twins(record: dict[str, Any]) -> list[tuple[dict[str, Any], str, str]]:
    return [(record, "weights", "alpha_"), (record["observations"], "X", "X_train_")]


def _identical(a: Any, b: Any) -> bool:
    return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()


def _from_format_1(state: dict[str, Any]) -> None:
    """Add what it lacks, with the values that give its behaviour."""
    state.setdefault("n_inducing", 0 if state.get("solver") == "vecchia" else "auto")
    if state.pop("_takes_vectors", None) is None:
        return
    record = state[KEY] = state.pop("_record") | {
        "names": None,
        "priors": {},
        "chosen": not isinstance(state.get("kernel"), sk.Kernel),
        "unknowns": {},
    }
    old, units = record["observations"], (state["_y_train_mean"], state["_y_train_std"])
    state |= unit_attributes(*units, old["y"].ndim, old["normalize"])
    names = tuple(p.name for p in tree.free_parameters(record["kernel"]))
    state.setdefault("n_inducing_", 0)
    state.setdefault("theta_", np.array(record["theta"]))
    state.setdefault("theta_names_", names)


def _from_format_2(state: dict[str, Any], record: dict[str, Any]) -> None:
    """It had the model among the observations, and gave copies a vast noise."""
    old = record["observations"]
    originals = old.get("originals")
    record["observations"] = {name: old[name] for name in ("X", "y", "yerr")}
    record["model"] = {x: old[x] for x in ("mean", "alpha", "normalize", "balance")} | {
        "white_noise": old.get("white_noise"),
        "is_jitter": old.get("yielding", False),
        "pooled": originals is not None,
        "levels": {},
    }
    record["kinds"] = None
    state.setdefault("categories_", {})
    record["units"] = tuple(
        np.array(state[x], ndmin=1) for x in ("y_offset_", "y_scale_")
    )
    record["options"] = {k: v for k, v in record["options"].items() if k != "settled"}
    record["sites"] = None
    if originals is not None:
        first, sites, counts = np.unique(
            originals, return_inverse=True, return_counts=True
        )
        weights = record["weights"]
        record["sites"], record["weights"] = sites, weights[first]
        # Copies now share their weight.
        if np.array_equal(state.get("alpha_", ()), weights):
            state["alpha_"] = (weights[originals].T / counts[sites]).T
