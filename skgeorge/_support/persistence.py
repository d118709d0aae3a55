"""The version of the pickle format, and the public names that pickles use."""

from typing import Any

FORMAT_VERSION = 1


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **state}


def unstamp(state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored state in today's format. Migrations belong here."""
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This object was stored in skgeorge's format version {version}, and this "
            f"release reads versions up to {FORMAT_VERSION}. Upgrade skgeorge."
        )
    return state


def publish(namespace: dict[str, Any]) -> None:
    """Make a module's public classes pickle under its name, wherever they are kept."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], type):
            namespace[name].__module__ = namespace["__name__"]
