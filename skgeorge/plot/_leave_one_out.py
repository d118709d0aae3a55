"""The picture of how well a fit knows its own errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import binom

from .._support.arrays import Array
from . import _canvas, _grid
from ._subject import Subject

_KINDS = ("residuals", "calibration")
_LINEAR = 10.0  # stds, beyond which the residuals' axis turns logarithmic
_CROWD = 1000  # points above which markers shrink and are stored as pixels


@dataclass(eq=False, repr=False, kw_only=True)
class LeaveOneOutDisplay:
    """Standardised leave-one-out residuals, and the calibration of their intervals.

    Make one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    residuals : ndarray of shape (n,)
        (y − mean) / std, with each row predicted from the others; under a transform or
        Student-t noise, the standard normal values that lie as far in their tails.
    x : ndarray of shape (n,)
        What the residuals are drawn against.
    x_name : str, default="prediction"
        The label of that axis.
    x_ticks : "dates" or dict, optional
        As in `PosteriorDisplay`.
    outliers : array of int, optional
        The rows to mark: those of small weight under Student-t noise, or else the gross
        outliers of which a fit warns.

    Attributes
    ----------
    ax_ : Axes, or ndarray of Axes if there are two panels
        The panels.
    figure_ : Figure
        The figure that holds them.
    points_ : Line2D, or None without the residuals
        The residuals.
    outlier_marks_ : Line2D, or None without outliers
        The rings around the outliers.
    band_ : Patch, or None without the residuals
        Where a share `confidence` of the residuals should lie.
    line_ : Line2D, or None without the calibration
        The share of rows inside each central interval, against its probability.
    chance_ : PolyCollection, or None without the calibration
        How far chance alone moves each point of that line, for independent residuals.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from skgeorge import GaussianProcessRegressor
    >>> from skgeorge.plot import LeaveOneOutDisplay
    >>> X, y = make_friedman1(100, noise=1.0, random_state=0)
    >>> gp = GaussianProcessRegressor("auto").fit(X, y)
    >>> LeaveOneOutDisplay.from_estimator(gp).residuals.shape
    (100,)
    """

    residuals: Array
    x: Array
    x_name: str = "prediction"
    x_ticks: Any = None
    outliers: Any = ()

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature: int | str | None = None,
        target: int = 0,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Predict each training row from the others, and plot the errors.

        Parameters
        ----------
        estimator : GaussianProcessRegressor
            Fitted. It may be the last step of a Pipeline, or the best of a search.
        feature : int or str, optional
            Draw the residuals against this column, as the regressor sees it after any
            earlier steps. By default, against the predictions.
        target : int, default=0
            The column of y, if it has several.
        ax, **kwargs
            Passed to `plot`.

        Returns
        -------
        LeaveOneOutDisplay
        """
        _canvas.require_matplotlib()
        subject = Subject(estimator, target)
        left_out = subject.regressor.leave_one_out()
        mean, std = subject.pick(left_out.mean), subject.pick(left_out.std)
        residuals = (subject.training_targets() - mean) / std
        if not subject.is_normal:
            residuals = subject.fit.readings.normal_scores()[:, subject.target]
        x, x_name, x_ticks = mean, f"predicted {subject.target_name}", None
        if feature is not None:
            table, names = subject.training_rows()
            names = _grid.shown_names(names, table.rows.shape[1])
            column = _grid.find_column(feature, names, "feature")
            x, x_name = table.rows[:, column].copy(), table.named(names, column)
            x_ticks = table.axis(column)
        display = cls(residuals=residuals, x=x, x_name=x_name, x_ticks=x_ticks)
        display.outliers = subject.outliers()
        return display.plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str | Sequence[str] | None = None,
        confidence: float = 0.95,
        name: str = "observed",
        color: Any = None,
    ) -> Self:
        """Draw the stored numbers.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or one to be split. By default, a new figure.
        kind : "residuals", "calibration" or a list of them, optional
            The panels. By default, both.
        confidence : float, default=0.95
            The probability within each grey band.
        name : str, default="observed"
            The calibration curve's label.
        color : colour, optional
            By default, the axes' next.

        Returns
        -------
        self
        """
        kinds = _canvas.chosen_kinds(kind, _KINDS)
        width = _canvas.half_width(confidence)
        axes = _canvas.panels(ax, len(kinds), (4.2 * len(kinds), 3.5), stacked=False)
        self.points_ = self.band_ = self.line_ = self.chance_ = None
        self.outlier_marks_: Any = None
        for panel, each in zip(axes, kinds):
            if each == "residuals":
                self._plot_residuals(panel, width, confidence, color)
            else:
                self._plot_calibration(panel, confidence, name, color)
        self.ax_, self.figure_ = _canvas.ax_and_figure(axes)
        return self

    def _plot_residuals(
        self, ax: Any, width: float, confidence: float, color: Any
    ) -> None:
        crowded = len(self.residuals) > _CROWD
        self.band_ = ax.axhspan(-width, width, color="0.9", zorder=0)
        ax.axhline(0, color="0.4", linewidth=0.8, zorder=3)
        (self.points_,) = ax.plot(
            self.x,
            self.residuals,
            ".",
            color=color,
            markersize=1.5 if crowded else 5,
            rasterized=crowded,
        )
        if len(self.outliers):
            self._mark_outliers(ax)
        inside = np.mean(np.abs(self.residuals) <= width)
        _canvas.keep_literal(ax.set_xlabel(self.x_name))
        _canvas.label_ticks(ax.xaxis, self.x_ticks)
        ax.set_ylabel("standardised residual")
        ax.set_title(
            f"{inside:.1%} in the {_canvas.percent(confidence)} band", fontsize="medium"
        )

    def _mark_outliers(self, ax: Any) -> None:
        x, z = self.x[self.outliers], self.residuals[self.outliers]
        (marks,) = ax.plot(x, z, "o", color="C3", fillstyle="none")
        _canvas.name_artist(marks, "outliers")
        _canvas.legend(ax, loc="best")
        self.outlier_marks_ = marks
        if np.abs(z).max() > _LINEAR:  # or they would flatten all the others
            ax.set_yscale("symlog", linthresh=_LINEAR / 2, linscale=2)

    def _plot_calibration(
        self, ax: Any, confidence: float, name: str, color: Any
    ) -> None:
        n, nominal = len(self.residuals), np.linspace(0, 1, 101)
        widths = ndtri(0.5 + nominal / 2)
        observed = np.searchsorted(np.sort(np.abs(self.residuals)), widths) / n
        low, high = binom.interval(confidence, n, nominal)
        self.chance_ = ax.fill_between(
            nominal, low / n, high / n, color="0.9", zorder=0
        )
        ax.plot([0, 1], [0, 1], color="0.4", linewidth=0.8)
        (self.line_,) = ax.plot(nominal, observed, color=color)
        _canvas.name_artist(self.line_, name)
        ax.set(xlabel="probability of the interval", ylabel="share of rows inside")
        ax.set(xlim=(0, 1), ylim=(0, 1))
        _canvas.legend(ax, loc="upper left")
