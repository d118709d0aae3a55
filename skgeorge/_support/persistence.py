"""The version of the pickle format, and the public names that pickles use."""

import copyreg
from functools import partial
from typing import Any

from scipy import stats

FORMAT_VERSION = 3


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **state}


def unstamp(state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored state without its version, unless that is newer than ours."""
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This object was stored in skgeorge's format version {version}, and this "
            f"release reads versions up to {FORMAT_VERSION}. Upgrade skgeorge."
        )
    return state


class _PublicPath(str):
    """A class's `__module__` that reads as public, and leads to where it is defined.

    pickle writes this text, while `inspect` looks for the source in the module that it
    finds under this key in `sys.modules`. That module holds the class too.
    """

    home: str

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.home)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.home)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def publish(namespace: dict[str, Any]) -> None:
    """Make a module's public classes pickle under its name, wherever they are kept."""
    for name in namespace["__all__"]:
        if isinstance(cls := namespace[name], type):
            path = _PublicPath(namespace["__name__"])
            path.home = cls.__module__
            line = vars(cls).get("__firstlineno__")  # Python 3.13 drops it on a move
            cls.__module__ = path
            if line is not None:
                cls.__firstlineno__ = line  # type: ignore[attr-defined]


def _reduce_normal(normal: Any) -> tuple[Any, ...]:
    kind: Any = type(normal)
    return partial(kind, mu=normal.mu, sigma=normal.sigma), (), vars(normal)


# A copy of SciPy's Normal(mu=5, sigma=0.1) is N(0, 1), because its __new__ takes a call
# without arguments for that. Only a reducer reaches one that lies within another
# distribution or a Model, and what it writes needs nothing of ours to load.
if hasattr(stats, "Normal"):
    copyreg.pickle(stats.Normal, _reduce_normal)
