"""The picture of a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._support.arrays import Array
from . import _canvas, _grid
from ._subject import subject_of

_CROWD = 300  # points above which markers shrink


@dataclass(eq=False, repr=False, kw_only=True)
class PosteriorDisplay:
    """A fit along one column, as a curve with its band, or along two, as maps.

    Make one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    grid : list of ndarray
        The points along each of the one or two plotted columns.
    mean, std : ndarray of shape (len(grid[0]),) or (len(grid[1]), len(grid[0]))
        The prediction on that grid.
    band : callable, optional
        From a probability to the band's lower and upper quantiles along a curve. By
        default they are those of a normal distribution.
    X : ndarray of shape (n, len(grid)), optional
        The rows to draw.
    y, yerr : ndarray of shape (n,), optional
        The data to draw.
    draws : ndarray of shape (len(grid[0]), n_draws), optional
        Functions from the posterior.
    components : dict, optional
        The mean and std of each term, by its name.
    feature_names : list of str, default=("x0", "x1")
        The labels of the plotted columns.
    feature_ticks : list, optional
        For each column None, "dates" for days since 1970, or a dict from the places of
        its levels to their names.
    target_name : str, default="y"
        The label of y.
    data_name : str, default="data"
        The data's entry in the legend.
    title : str, optional
        It is shown above the curve, or after each map's name.

    Attributes
    ----------
    ax_ : Axes, or ndarray of Axes if there are several panels
        The panels.
    figure_ : Figure
        The figure that holds them.
    data_ : ErrorbarContainer for a curve, PathCollection for maps, or None
        The data.
    line_, band_ : Line2D and a Collection, or None for maps
        The mean and its band.
    draw_lines_, component_lines_, component_bands_ : lists of artists
        The draws, and each component's mean and band.
    mean_map_, std_map_ : QuadMesh, or None for a curve
        The two maps.

    Examples
    --------
    >>> import numpy as np
    >>> from skgeorge import GaussianProcessRegressor
    >>> from skgeorge.plot import PosteriorDisplay
    >>> X = np.linspace(0, 6, 12)[:, None]
    >>> gp = GaussianProcessRegressor("auto").fit(X, np.sin(X[:, 0]), yerr=0.1)
    >>> PosteriorDisplay.from_estimator(gp, n_draws=3).draws.shape
    (500, 3)
    """

    grid: Sequence[Array]
    mean: Array
    std: Array
    band: Callable[[float], tuple[Array, Array]] | None = None
    X: Array | None = None
    y: Array | None = None
    yerr: Array | None = None
    draws: Array | None = None
    components: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    feature_names: Sequence[str] = ("x0", "x1")
    feature_ticks: Sequence[Any] = (None, None)
    target_name: str = "y"
    data_name: str = "data"
    title: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        yerr: ArrayLike | None = None,
        features: int | str | Sequence[int | str] | None = None,
        target: int = 0,
        limits: ArrayLike | None = None,
        grid_resolution: int | None = None,
        include_noise: bool = True,
        n_draws: int = 0,
        components: bool = False,
        max_points: int = 2500,
        random_state: int | np.random.RandomState | None = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Predict on a grid, and plot the result with the data.

        Parameters
        ----------
        estimator : GaussianProcessRegressor, its average or GaussianProcessForecaster
            Fitted. It may be the last step of a Pipeline, or the best of a search.
        X, y, yerr : array-like, optional
            The data to draw; by default the training data. A Pipeline needs X.
        features : int, str or a pair of them, optional
            The columns to plot; by default all, or a forecaster's time. Any others are
            held at their medians or most common levels, and then no data are drawn,
            because they do not lie on that slice.
        target : int, default=0
            The column of y, if it has several.
        limits : (low, high), or a pair of those, optional
            By default the range of X. They may be dates.
        grid_resolution : int, optional
            The points along each column: by default 500 for a curve, 60 for maps.
        include_noise : bool, default=True
            Whether the band, or the std map, includes white noise.
        n_draws : int, default=0
            The number of functions to draw from the posterior, without white noise.
        components : bool, default=False
            Add a panel for each term of a summed kernel, white noise aside.
        max_points : int, default=2500
            Of more rows within the limits, a random choice is drawn.
        random_state : int, RandomState or None, default=0
            Seeds the draws, and the choice of rows.
        ax, **kwargs
            Passed to `plot`.

        Returns
        -------
        PosteriorDisplay
        """
        _canvas.require_matplotlib()
        subject, rng = subject_of(estimator, target), check_random_state(random_state)
        table, names, values, errors = subject.observations(X, y, yerr)
        names = _grid.shown_names(names, (rows := table.rows).shape[1])
        columns = _plotted_columns(
            subject.features if features is None else features, names
        )
        _grid.check_count(max_points, "max_points", 0)
        _grid.check_count(n_draws, "n_draws", 0)
        if len(columns) == 2 and (n_draws or components):
            raise ValueError(
                "n_draws and components need a curve. Choose one column with features."
            )
        if grid_resolution is None:
            grid_resolution = 500 if len(columns) == 1 else 60
        grid = table.ticks(columns, limits, grid_resolution)
        query = subject.query(points := table.rows_on(grid, columns), table.schema, X)

        mean, std = subject.ask(
            "predict", query, return_std=True, include_noise=include_noise
        )
        shape = [len(each) for each in reversed(grid)]
        display = cls(
            grid=grid,
            mean=mean.reshape(shape),
            std=std.reshape(shape),
            components=subject.components(query) if components else {},
            feature_names=[table.named(names, column) for column in columns],
            feature_ticks=[table.axis(column) for column in columns],
            target_name=subject.target_name,
        )
        if not subject.is_normal:
            display.band = partial(subject.band, query, include_noise)
        if n_draws:
            display.draws = subject.draws(query, n_draws, rng)
        if len(columns) < rows.shape[1]:
            display.title = "other columns at their medians"
            for j in filter(table.is_discrete, range(rows.shape[1])):
                if j not in columns:
                    display.title += f", {names[j]} at {table.axis(j)[points[0, j]]}"
        elif max_points:
            display._take_data(rows[:, columns], values, errors, max_points, rng)
        return display.plot(ax, **kwargs)

    def _take_data(
        self, X: Array, y: Array, yerr: Any, most: int, rng: np.random.RandomState
    ) -> None:
        low, high = np.array([points[[0, -1]] for points in self.grid]).T
        shown = np.flatnonzero(((low <= X) & (high >= X)).all(axis=1))
        if len(shown) > most:
            self.data_name = f"{most:,} of {len(shown):,} rows"
            shown = np.sort(rng.choice(shown, most, replace=False))
        self.X, self.y = X[shown], y[shown]
        self.yerr = None if yerr is None else yerr[shown]

    def plot(
        self,
        ax: Any = None,
        *,
        confidence: float = 0.95,
        name: str = "mean",
        color: Any = None,
        cmap: Any = None,
    ) -> Self:
        """Draw the stored numbers.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or one to be split. By default, a new figure.
        confidence : float, default=0.95
            The probability within each band.
        name : str, default="mean"
            The curve's label, or the title of the mean's map.
        color : colour, optional
            Of the curve, its band and its draws. By default, the axes' next.
        cmap : str or Colormap, optional
            Of the mean's map.

        Returns
        -------
        self
        """
        width = _canvas.half_width(confidence)
        self.line_: Any = None
        self.data_ = self.band_ = self.mean_map_ = self.std_map_ = None
        self.draw_lines_: list[Any] = []
        self.component_lines_: list[Any] = []
        self.component_bands_: list[Any] = []
        if len(self.grid) == 2:
            axes = _canvas.panels(ax, 2, (9, 3.8), stacked=False)
            self._plot_maps(axes, name, cmap)
        else:
            count = 1 + len(self.components)
            size = (7, max(3.8, 2.2 * count))
            axes = _canvas.panels(ax, count, size, stacked=True)
            ends = (
                self.band(confidence)
                if self.band
                else _around(self.mean, self.std, width)
            )
            self._plot_curve(axes[0], ends, name, color, _canvas.percent(confidence))
            self._plot_components(axes[1:], width)
            _canvas.keep_literal(axes[-1].set_xlabel(self.feature_names[0]))
        for panel in axes:
            for axis, ticks in zip(
                (panel.xaxis, panel.yaxis)[: len(self.grid)], self.feature_ticks
            ):
                _canvas.label_ticks(axis, ticks)
        self.ax_, self.figure_ = _canvas.ax_and_figure(axes)
        return self

    def _curve_with_band(
        self, ax: Any, mean: Array, ends: tuple[Array, Array], color: Any
    ) -> tuple[Any, Any]:
        if isinstance(self.feature_ticks[0], dict):  # nothing lies between levels
            (line,) = ax.plot(self.grid[0], mean, "o", color=color, zorder=3)
            style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 10}
            ax.margins(x=0.5 / len(mean))
            return line, ax.vlines(self.grid[0], *ends, **style)
        (line,) = ax.plot(self.grid[0], mean, color=color, zorder=3)
        style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.margins(x=0.01)
        return line, ax.fill_between(self.grid[0], *ends, **style)

    def _plot_curve(
        self, ax: Any, ends: tuple[Array, Array], name: str, color: Any, share: str
    ) -> None:
        line, band = self._curve_with_band(ax, self.mean, ends, color)
        _canvas.name_artist(line, name)
        whose = "" if name == "mean" else f"{name}, "
        _canvas.name_artist(band, f"{whose}{share} band")
        self.line_, self.band_ = line, band
        if self.draws is not None and self.draws.size:
            style = {"color": line.get_color(), "linewidth": 0.7, "alpha": 0.6}
            style |= _canvas.joining(self.feature_ticks[0])
            self.draw_lines_ = ax.plot(self.grid[0], self.draws, **style)
            self.draw_lines_[0].set_label("draws")
        if self.X is not None and self.y is not None:
            crowded = len(self.y) > _CROWD
            self.data_ = ax.errorbar(
                self.X[:, 0],
                self.y,
                self.yerr,
                fmt="k.",
                markersize=2 if crowded else 5,
                elinewidth=0.3 if crowded else 0.8,
                alpha=0.4 if crowded else 1,
                zorder=2.5 if crowded else 4,
            )
            _canvas.name_artist(self.data_, self.data_name)
        _canvas.keep_literal(ax.set_ylabel(self.target_name))
        if self.title:
            _canvas.keep_literal(ax.set_title(self.title, fontsize="medium"))
        ncols = 4 if self.components else 1  # a low panel has no room for a column
        # Fits that share the axes also share one entry for the data.
        _canvas.legend(ax, merge=True, loc="best", ncols=ncols)

    def _plot_components(self, axes: list[Any], width: float) -> None:
        for ax, (name, (mean, std)) in zip(axes, self.components.items()):
            color = self.line_.get_color()
            line, band = self._curve_with_band(
                ax, mean, _around(mean, std, width), color
            )
            self.component_lines_.append(line)
            self.component_bands_.append(band)
            _canvas.keep_literal(ax.set_title(name, fontsize="medium"))

    def _plot_maps(self, axes: list[Any], name: str, cmap: Any) -> None:
        self.mean_map_ = axes[0].pcolormesh(*self.grid, self.mean, cmap=cmap)
        self.std_map_ = axes[1].pcolormesh(*self.grid, self.std, cmap="magma")
        for ax, mesh, title in zip(
            axes, (self.mean_map_, self.std_map_), (name, "std")
        ):
            mesh.set_rasterized(True)
            heading = ", ".join(filter(None, (title, self.title)))
            _canvas.keep_literal(
                ax.figure.colorbar(mesh, ax=ax).ax.set_ylabel(self.target_name),
                ax.set_xlabel(self.feature_names[0]),
                ax.set_ylabel(self.feature_names[1]),
                ax.set_title(heading, fontsize="medium"),
            )
        if self.X is None or self.y is None:
            return
        size = 4 if len(self.y) > _CROWD else 20
        # On the map's own colour scale, a row that the fit misses stands out.
        self.data_ = axes[0].scatter(
            *self.X.T,
            c=self.y,
            s=size,
            cmap=self.mean_map_.get_cmap(),
            norm=self.mean_map_.norm,
            edgecolors="white",
            linewidths=size / 30,
        )
        _canvas.name_artist(self.data_, self.data_name)
        if len(self.y) <= _CROWD:  # more would hide the map
            axes[1].scatter(*self.X.T, s=5, color="white", linewidths=0)
        if self.data_name != "data":
            _canvas.legend(axes[0], loc="upper right")


def _around(mean: Array, std: Array, width: float) -> tuple[Array, Array]:
    return mean - width * std, mean + width * std


def _plotted_columns(features: Any, names: list[str]) -> list[int]:
    if features is None:
        features = range(len(names))
    elif isinstance(features, str) or not np.iterable(features):
        features = [features]
    columns = [_grid.find_column(feature, names, "features") for feature in features]
    if len(columns) not in (1, 2) or len(set(columns)) < len(columns):
        raise ValueError(
            f"A plot shows one column or two different ones, and X has {len(names)}. "
            "Choose with features, such as features=0 or features=(0, 1)."
        )
    return columns
