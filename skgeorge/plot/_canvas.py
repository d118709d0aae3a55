"""The axes on which a display draws."""

from collections.abc import Sequence
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri


def require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "skgeorge.plot needs matplotlib. Install it with `pip install matplotlib`."
        ) from error


def panels(ax: Any, count: int, size: tuple[float, float], stacked: bool) -> list[Any]:
    """Return `count` axes: those given, parts of the one given, or a new figure's."""
    require_matplotlib()
    from matplotlib.axes import Axes

    shape = (count, 1) if stacked else (1, count)
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        return list(figure.subplots(*shape, sharex=stacked, squeeze=False).flat)
    given = list(np.ravel(ax))
    if len(given) not in (1, count) or not all(isinstance(x, Axes) for x in given):
        raise ValueError(
            f"ax must be one Axes, or one for each panel ({count}), not {ax!r}."
        )
    if len(given) == 1 and (parts := getattr(given[0], "_skgeorge_parts", None)):
        if len(parts) != count:
            raise ValueError(
                f"An earlier plot split ax into {len(parts)} panels, and this one has "
                f"{count}. Give other Axes, or some of that display's ax_."
            )
        return parts
    if len(given) == count:
        return given
    if (place := given[0].get_subplotspec()) is None:
        raise ValueError(f"ax is no subplot, so it cannot be split. Give {count} Axes.")
    parts = place.subgridspec(*shape).subplots(sharex=stacked, squeeze=False)
    given[0].remove()
    given[0]._skgeorge_parts = list(parts.flat)  # for a later plot on the same ax
    return list(parts.flat)


def ax_and_figure(axes: list[Any]) -> tuple[Any, Any]:
    """Return a display's `ax_` and `figure_`."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object), axes[0].figure


def keep_literal(*texts: Any) -> None:
    """Show Text objects as they are written: a name is neither mathematics nor TeX."""
    for text in texts:
        text.set_usetex(False)
        if "$" in text.get_text():  # otherwise a later label may still be a formula
            text.set_parse_math(False)


def label_ticks(axis: Any, labels: Any) -> None:
    """Label an axis with "dates", or with the names that a dict has for some places."""
    from matplotlib import dates

    if labels == "dates":  # matplotlib's numbers are days since 1970 too
        axis.axis_date()
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif labels:
        axis.set_ticks(list(labels), list(labels.values()))
        keep_literal(*axis.get_ticklabels())


def joining(labels: Any) -> dict[str, str]:
    """Return the style of a line, which must not join levels."""
    return {"linestyle": "none", "marker": "."} if isinstance(labels, dict) else {}


def name_artist(artist: Any, label: str) -> None:
    """Give an artist an entry in `legend`, to be shown as it is written."""
    artist.set_label(label)
    artist._skgeorge_label = artist.get_label()


def _is_named(artist: Any) -> bool:
    label = getattr(artist, "_skgeorge_label", None)
    return label is not None and label == artist.get_label()


def legend(ax: Any, merge: bool = False, **options: Any) -> None:
    """Draw the legend. With `merge`, artists with one label share an entry."""
    handles = ax.get_legend_handles_labels()[0]
    # matplotlib leaves out any label that starts with an underscore.
    everything = (*ax.get_children(), *ax.containers)
    handles += [x for x in everything if _is_named(x) and x.get_label()[:1] == "_"]
    if merge:
        handles = list({handle.get_label(): handle for handle in handles}.values())
    drawn = ax.legend(handles, ["-"] * len(handles), fontsize="small", **options)
    for handle, text in zip(handles, drawn.get_texts()):
        text.set_text(handle.get_label())
        if _is_named(handle):
            keep_literal(text)


def chosen_kinds(kind: Any, known: tuple[str, ...]) -> Sequence[str]:
    """Return the names of the panels that `kind` asks for."""
    kinds = known if kind is None else [kind] if isinstance(kind, str) else kind
    if not (isinstance(kinds, Sequence) and kinds and all(x in known for x in kinds)):
        raise ValueError(f"kind must be one or several of {known}, not {kind!r}.")
    return kinds


def half_width(confidence: Any) -> float:
    """Return how many standard deviations hold this share of a normal distribution."""
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise ValueError(
            f"confidence must lie between 0 and 1, as 0.95 does, not {confidence!r}."
        )
    return float(ndtri(0.5 + float(confidence) / 2))


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"
