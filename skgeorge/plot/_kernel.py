"""The picture of a kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process import kernels as sk
from sklearn.utils import check_random_state

from .._engine.axes import names_in, numbered
from .._engine.compile import compile_kernel
from .._engine.tree import label_kernels
from .._solvers.dense import draw_normal
from .._support.arrays import Array, as_rows, column_names
from .._support.frames import read_columns
from . import _canvas, _grid

_KINDS = ("curve", "matrix", "draws")
_REACH = 3.0  # on each side of zero, for a kernel that shows no scale of its own


@dataclass(eq=False, repr=False, kw_only=True)
class KernelDisplay:
    """A kernel along one column: its covariance curve, its matrix and prior draws.

    Make one with `from_kernel`. The parameters are kept as attributes.

    Parameters
    ----------
    grid : ndarray of shape (m,)
        The points along the plotted column.
    anchors : ndarray of shape (n_anchors,)
        The points x′ at which the curves are taken.
    curves : ndarray of shape (m, n_anchors)
        k(x, x′), which holds no white noise.
    matrix : ndarray of shape (m, m)
        The kernel between all those points.
    draws : ndarray of shape (m, n_draws)
        Functions from the prior.
    feature_name : str, default="x"
        The label of the axis.
    feature_ticks : "dates" or dict, optional
        As in `PosteriorDisplay`.

    Attributes
    ----------
    ax_ : Axes, or ndarray of Axes if there are several panels
        The panels.
    figure_ : Figure
        The figure that holds them.
    curve_lines_, draw_lines_ : lists of Line2D
        The curves, and the draws.
    image_ : AxesImage, or None without the matrix
        The picture of the matrix.

    Examples
    --------
    >>> from skgeorge.kernels import Matern32Kernel
    >>> from skgeorge.plot import KernelDisplay
    >>> display = KernelDisplay.from_kernel(2.0 * Matern32Kernel(5.0))
    >>> float(display.curves.max().round(6))
    2.0
    """

    grid: Array
    anchors: Array
    curves: Array
    matrix: Array
    draws: Array
    feature_name: str = "x"
    feature_ticks: Any = None

    @classmethod
    def from_kernel(
        cls,
        kernel: sk.Kernel,
        X: ArrayLike | None = None,
        *,
        feature: int | str = 0,
        limits: ArrayLike | None = None,
        grid_resolution: int = 301,
        n_draws: int = 3,
        random_state: int | np.random.RandomState | None = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Evaluate a kernel on a grid, and plot it.

        A stationary kernel gets one curve, about the middle. Any other gets three.

        Parameters
        ----------
        kernel : Kernel
            skgeorge's or scikit-learn's.
        X : array-like of shape (n, d) or (n,), optional
            Rows like those that the kernel is for. By default there is one column.
            A kernel whose axes name several columns needs a data frame.
        feature : int or str, default=0
            The column that varies. The others are held at their medians, or at their
            most common levels.
        limits : (low, high), optional
            By default the range of X. Without X, a few of a stationary kernel's length
            scales, and for any other kernel (-3, 3).
        grid_resolution : int, default=301
            The number of points.
        n_draws : int, default=3
            The number of functions to draw from the prior.
        random_state : int, RandomState or None, default=0
            Seeds the draws.
        ax, **kwargs
            Passed to `plot`.

        Returns
        -------
        KernelDisplay
        """
        _canvas.require_matplotlib()
        if not isinstance(kernel, sk.Kernel):
            raise TypeError(
                "kernel must be one of skgeorge's or scikit-learn's, such as a fitted "
                f"estimator's kernel_, not of the type {type(kernel).__name__}."
            )
        _grid.check_count(n_draws, "n_draws", 0)
        labels = column_names(X)
        if X is None and len(used := names_in(kernel)) == 1:
            labels = used
        kernel = numbered(kernel, labels)
        sample = _own_range(kernel) if X is None else X
        table = _grid.Table.of(sample if read_columns(sample) else as_rows(sample, "X"))
        if not len(table.rows):
            raise ValueError("X has no rows. Give at least one, or leave X out.")
        if label_kernels(kernel):
            program, _ = compile_kernel(kernel, table.rows, levels=table.schema.levels)
            table = table._replace(labels=program.code.label_inputs())
        names = _grid.shown_names(labels, table.rows.shape[1])
        column = _grid.find_column(feature, names, "feature")
        (grid,) = table.ticks([column], limits, grid_resolution)
        rows = table.schema.as_objects(table.rows_on([grid], [column]))
        places = [0.5] if kernel.is_stationary() else [0.2, 0.55, 0.8]
        anchors = [int(place * len(grid)) for place in places]
        matrix = kernel(rows)
        return cls(
            grid=grid,
            anchors=grid[anchors],
            curves=kernel(rows, rows[anchors]),
            matrix=matrix,
            draws=draw_normal(matrix, n_draws, check_random_state(random_state)),
            feature_name=table.named(names, column),
            feature_ticks=table.axis(column),
        ).plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str | Sequence[str] | None = None,
        name: str | None = None,
        cmap: Any = "RdBu_r",
    ) -> Self:
        """Draw the stored numbers.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or one to be split. By default, a new figure.
        kind : "curve", "matrix", "draws" or a list of them, optional
            The panels. By default, all three.
        name : str, optional
            The curve's label, for kernels that share the axes.
        cmap : str or Colormap, default="RdBu_r"
            Of the matrix. Its middle is zero.

        Returns
        -------
        self
        """
        kinds = _canvas.chosen_kinds(kind, _KINDS)
        axes = _canvas.panels(ax, len(kinds), (3.6 * len(kinds), 3), stacked=False)
        self.curve_lines_: list[Any] = []
        self.draw_lines_: list[Any] = []
        self.image_ = None
        for panel, each in zip(axes, kinds):
            if each == "curve":
                self._plot_curves(panel, name)
            elif each == "matrix":
                self._plot_matrix(panel, cmap)
            else:
                self.draw_lines_ = panel.plot(
                    self.grid,
                    self.draws,
                    linewidth=1,
                    **_canvas.joining(self.feature_ticks),
                )
                panel.set_ylabel("prior draws")
            _canvas.keep_literal(panel.set_xlabel(self.feature_name))
            _canvas.label_ticks(panel.xaxis, self.feature_ticks)
            panel.margins(x=0)
        self.ax_, self.figure_ = _canvas.ax_and_figure(axes)
        return self

    def _plot_curves(self, ax: Any, name: str | None) -> None:
        x, several = self.feature_name, len(self.anchors) > 1
        self.curve_lines_ = ax.plot(
            self.grid, self.curves, **_canvas.joining(self.feature_ticks)
        )
        for line, anchor in zip(self.curve_lines_, self.anchors):
            place = f"{x}′ = {self._named(anchor)}" if several else None
            _canvas.name_artist(line, ", ".join(filter(None, (name, place))))
        _canvas.keep_literal(ax.set_ylabel(f"k({x}, {x}′)"))
        if name or several:
            _canvas.legend(ax)

    def _named(self, place: float) -> str:
        if self.feature_ticks == "dates":
            return str(np.datetime64(round(place), "D"))
        return self.feature_ticks[place] if self.feature_ticks else f"{place:.6g}"

    def _plot_matrix(self, ax: Any, cmap: Any) -> None:
        half_step = (self.grid[1] - self.grid[0]) / 2 if len(self.grid) > 1 else 0.5
        low, high = self.grid[0] - half_step, self.grid[-1] + half_step
        largest = np.abs(self.matrix).max() or 1.0
        self.image_ = ax.imshow(
            self.matrix,
            extent=(low, high, high, low),
            cmap=cmap,
            vmin=-largest,
            vmax=largest,
        )
        ax.figure.colorbar(self.image_, ax=ax)
        _canvas.label_ticks(ax.yaxis, self.feature_ticks)
        _canvas.keep_literal(ax.set_ylabel(f"{self.feature_name}′"))


def _own_range(kernel: sk.Kernel) -> Array:
    """Return two points about zero, far enough apart to show the kernel's shape."""
    origin, reach = np.zeros((1, 1)), _REACH
    try:
        peak = kernel(origin, origin).item()
    except ValueError as error:
        error.add_note("For a kernel on several columns, pass rows of the data as X.")
        raise
    if kernel.is_stationary():
        lags = np.geomspace(1e-12, 1e15, 1000)
        with np.errstate(all="ignore"):  # a formula may overflow so far out
            fall = peak - kernel(lags[:, None], origin)[:, 0]
        fall[~np.isfinite(fall)] = 0
        if fall.max() > 0:
            reach = 5 * lags[np.argmax(fall > fall.max() / 2)]
    return np.array([[-reach], [reach]])
