"""The estimator: scikit-learn's interface over our models."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process import kernels as sk
from sklearn.utils import Bunch

from .._engine.points import has_columns
from .._model.quantiles import quantiles_of
from .._solvers.base import Uncertainty
from .._support.arrays import Array
from .averaging import AveragedPredictor, average
from .base import (
    StatefulRegressor,
    checked_fit,
    find_fit,
    inference_of,
    on_demand,
    require_fit,
)
from .compat import arguments, subclassing
from .extend import extend
from .fit import fit
from .importance import importances
from .queries import (
    as_theta,
    drawn,
    has_prior,
    left_out,
    query,
    result,
    squeezed,
    uncertainty_of,
)
from .summary import summarise
from .validation import check_count, check_quantiles


@arguments.with_defaults
class GaussianProcessRegressor(StatefulRegressor):
    """Gaussian-process regression, in place of scikit-learn's class of this name.

    Parameters
    ----------
    kernel : Kernel, "auto" or "search", optional
        Any mix of skgeorge's and scikit-learn's kernels; by default scikit-learn's
        ``ConstantKernel() * RBF()``. "auto" is amplitude × ARD Matérn-5/2 + white
        noise, scaled to the data, with a constant mean unless `mean` is given, and
        a `CategoricalKernel` as a factor if X has categories.
        "search" starts from that, and chooses the kernel's structure by evidence.
    alpha : float or array-like of shape (n_samples,), default=1e-10
        A variance added to the diagonal during the fit, after `normalize_y`. With
        `yerr` or any kernel of skgeorge's, the default shrinks to stay negligible; see
        the Notes. For exactly 1e-10, give ``[1e-10]``.
    optimizer : "fmin_l_bfgs_b", callable or None, default="fmin_l_bfgs_b"
        None keeps the kernel as it is. A callable is called as
        ``optimizer(objective, theta, bounds=bounds)`` and returns the best theta and
        its objective.
    n_restarts_optimizer : int, default=0
        The number of further searches from random starts. With any of skgeorge's
        kernels they stop early, and only the best is refined.
    normalize_y : bool, default=False
        Divide each target by its standard deviation and, if there is no `mean`,
        subtract its average. Predictions come back in the units of y.
    copy_X_train : bool, default=True
        Make `X_train_` a copy of X, and not a reference to it.
    n_targets : int, optional
        The number of targets, for predictions before a fit.
    random_state : int or RandomState, optional
        Seeds the restarts, and the order of the rows in the Vecchia solver.
    mean : float, callable, Model, "constant", "linear" or transformer, optional
        A number or a function of X is a known mean. The free parameters of a
        `skgeorge.modeling.Model` are fitted with the kernel's. The others give basis
        columns, whose coefficients are integrated out under a vague prior; no
        intercept is added to a transformer's. Functions and transformers get X as a
        NumPy array, with dates as days and categories as codes.
    solver : {"auto", "dense", "state_space", "compressed", "vecchia"}, default="auto"
        "auto" takes the fastest exact solver. "vecchia" is an approximation.
    n_neighbors : int, default=30
        The rows on which the Vecchia solver conditions each row.
    n_inducing : int or "auto", default="auto"
        The rank of the Vecchia solver's low-rank term. "auto" chooses it from the
        kernel and the data.
    white_noise : float, callable or Model, optional
        The logarithm of a variance, in the units of y². It adds to the other noise, and
        counts in the std as a `WhiteKernel` does. A `Model` is fitted with the kernel.
    priors : dict, optional
        From names in `theta_names_` to objects with `logpdf`, in theta's units. The fit
        then maximises the posterior. By default "auto" and "search" bring weak ones.
    noise_distribution : {"normal", "student_t"}, default="normal"
        "student_t" gives each row's whole noise heavy tails, so that outliers count for
        little. The log marginal likelihood is then a variational lower bound.
    target_transform : {"log", "box-cox"}, optional
        Model the logarithm of a positive y, or its Box-Cox transform with a fitted
        power in [0, 1]. `kernel_`, `mean`, `white_noise` and the components are in the
        transformed units; `yerr`, predictions and the likelihood are those of y.
    max_iter : int, optional
        The limit on each search's iterations; by default 15,000.
    tol : float, optional
        A search ends when less log likelihood than this is left to gain; by default
        from 1e-9 on few rows to 0.01 on many. For a kernel made of scikit-learn's
        alone, it is the `tol` of `scipy.optimize.minimize`.
    warm_start : bool, default=False
        Start from the last fit's hyperparameters, if the kernel has the same ones.
        With ``optimizer=None`` it keeps them. It does not keep the structure that
        "search" has found.
    n_jobs : int, optional
        The number of joblib workers for the restarts, and the candidates of "search".
        The result is the same for any number, but for the rounding of BLAS's threads.
    verbose : int, default=0
        1 prints each stage's result and a line a second; 2 prints every iteration.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel with its fitted hyperparameters. Changing it changes no prediction.
    mean_ : Model
        The fitted copy of `mean`, only if that is a `Model`.
    white_noise_ : float, callable or Model
        The fitted copy of `white_noise`, only if that is given.
    theta_ : ndarray
        All free parameters: those of `kernel_.theta`, then the mean's, then the white
        noise's, then the power of "box-cox".
    theta_names_ : tuple of str
        Their names, such as "k1:log_constant" and "mean:depth".
    X_train_ : ndarray of shape (n_samples, n_features)
        The training rows, as numbers.
    y_train_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The targets in the units of `kernel_`: ``(y - y_offset_) / y_scale_``.
    y_offset_, y_scale_ : float or ndarray of shape (n_targets,)
        They are 0 and 1, but for `normalize_y`, or "auto" with several targets.
    alpha_ : ndarray of the shape of `y_train_`
        The weights of the training rows.
    log_marginal_likelihood_value_ : float
        The evidence at `theta_`. With unknown coefficients in the mean it is the
        restricted likelihood, which compares only under one `mean`.
    mean_coef_ : ndarray of shape (n_basis,) or (n_basis, n_targets)
        The coefficients of the mean's basis, in the units of y: the intercept first for
        "linear", where a column of categories has an offset for each level. It is
        empty for a known mean.
    noise_df_ : float
        Only for "student_t": the degrees of freedom, from 2 to 128.
    noise_weights_ : ndarray of shape (n_samples,)
        Only for "student_t": each row's expected precision, which is near 1 if the row
        is ordinary and near 0 for an outlier. The targets of a row share it.
    candidates_ : dict
        Only for "search": the columns `name`, `log_marginal_likelihood` and `bic` of
        the structures tried, best first. On many rows, only each round's leaders. One
        that was given up may be short of its optimum. One that failed, or did not fit
        in memory, says so in its name and has an infinite `bic`.
    categories_ : dict
        For each column of text or categories, by its name or number, an array of its
        levels. `X_train_` holds their places in it, and dates as days since 1970.
    solver_ : str
        The solver in use.
    n_inducing_ : int
        The rank of the Vecchia solver's low-rank term; 0 on the other solvers.
    n_iter_ : int
        All the iterations that led to the result.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Only if X had names for its columns.

    Notes
    -----
    The default `alpha` is only there to help the matrix factor. With `yerr` or any of
    skgeorge's kernels, it changes in these cases.

    - If the variance of y is below 0.01, or the kernel is "auto" or "search", it is
      1e-10 of that variance. If a `CoregionKernel` has a level with a variance below
      1, it is 1e-10 of the least.
    - It is left off a row whose `yerr` it would widen, unless that `yerr` is as small
      as rounding error.
    - If it would hide the noise of a `WhiteKernel`, it is lowered.
    - If the matrix then does not factor, it is raised again, to 1e-10 at most. The fit
      warns if that is noticeable beside the noise in the data.

    Examples
    --------
    >>> import numpy as np
    >>> from skgeorge import GaussianProcessRegressor, kernels
    >>> X = np.linspace(0, 6, 25)[:, None]
    >>> kernel = 1.0 * kernels.ExpSquaredKernel(1.0)
    >>> gp = GaussianProcessRegressor(kernel).fit(X, np.sin(X[:, 0]), yerr=0.01)
    >>> gp.predict([[np.pi / 2]]).round(2)
    array([1.])
    """

    __metadata_request__fit = {"yerr": True}  # noqa: RUF012
    __metadata_request__partial_fit = {"yerr": True}  # noqa: RUF012

    def __init__(
        self,
        kernel: sk.Kernel | str | None = None,
        *,
        alpha: ArrayLike = 1e-10,
        optimizer: str | Callable[..., Any] | None = "fmin_l_bfgs_b",
        n_restarts_optimizer: int = 0,
        normalize_y: bool = False,
        copy_X_train: bool = True,
        n_targets: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        mean: Any = None,
        solver: str = "auto",
        n_neighbors: int = 30,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
        n_inducing: int | str = "auto",
        white_noise: Any = None,
        priors: Mapping[str, Any] | None = None,
        noise_distribution: str = "normal",
        target_transform: str | None = None,
    ) -> None:
        own = {k: v for k, v in vars(self).items() if k in arguments.DEFAULTS}
        super().__init__(
            kernel,
            alpha=alpha,
            optimizer=optimizer,
            n_restarts_optimizer=n_restarts_optimizer,
            normalize_y=normalize_y,
            copy_X_train=copy_X_train,
            n_targets=n_targets,
            random_state=random_state,
        )
        self.__dict__.update(own)  # scikit-learn may have an argument of the same name
        arguments.store(
            self,
            {
                "mean": mean,
                "solver": solver,
                "n_neighbors": n_neighbors,
                "max_iter": max_iter,
                "tol": tol,
                "warm_start": warm_start,
                "n_jobs": n_jobs,
                "verbose": verbose,
                "n_inducing": n_inducing,
                "white_noise": white_noise,
                "priors": priors,
                "noise_distribution": noise_distribution,
                "target_transform": target_transform,
            },
        )

    # Fitting

    def fit(self, X: ArrayLike, y: ArrayLike, yerr: ArrayLike | None = None) -> Self:
        """Tune the kernel and condition on the data. A failure changes nothing.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Columns may hold numbers, dates, durations, text or categories. Missing
            values, times of day, intervals and text that looks like dates are refused.
            A column of text or categories whose every value is a number is read as
            numbers, with a warning. It stays labels only if the kernel can take labels,
            and the column is declared categorical or holds a few whole numbers.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        yerr : float or array-like of shape (n_samples,), optional
            Standard errors, in the units of y. Their squares add to `alpha`. A huge
            one switches its row off, also for `normalize_y`.

        Returns
        -------
        self
        """
        fit(self, X, y, yerr)
        return self

    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, yerr: ArrayLike | None = None
    ) -> Self:
        """Add rows at the fitted hyperparameters; before any fit, do as `fit` does.

        The result equals a fit on all the rows with those hyperparameters. On the dense
        solver a row costs O(n²), unless `normalize_y` has to rescale `yerr`.

        Parameters
        ----------
        X, y, yerr
            The new rows, as for `fit`. After a fit with `yerr`, rows without one are
            taken as exact, with a warning. They are not checked for outliers.

        Returns
        -------
        self
        """
        if find_fit(self) is None:  # a subclass's fit may not take yerr
            return self.fit(X, y) if yerr is None else self.fit(X, y, yerr=yerr)
        extend(self, X, y, yerr)
        return self

    @subclassing.overridable
    def _constrained_optimization(
        self, obj_func: Callable[..., Any], initial_theta: Array, bounds: Array
    ) -> tuple[Array, float]:
        return subclassing.minimise(self, obj_func, initial_theta, bounds)

    # Prediction

    @subclassing.overridable
    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        include_noise: bool = True,
    ) -> Any:
        """Return the posterior mean, or the prior's before a fit.

        Parameters
        ----------
        X : array-like of shape (m, n_features)
            The query rows.
        return_std : bool, default=False
            Also return the standard deviations.
        return_cov : bool, default=False
            Also return the covariance matrix.
        include_noise : bool, default=True
            False leaves white-kernel terms and `white_noise` out of the std or
            covariance. `alpha` and `yerr` never enter them.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, n_targets)
        std : ndarray of the same shape, only with `return_std`
        cov : ndarray of shape (m, m) or (m, m, n_targets), only with `return_cov`
        """
        uncertainty = uncertainty_of(return_std, return_cov)
        predictor, rows = query(self, X, or_prior=True, uncertainty=bool(uncertainty))
        return result(*predictor.predict(rows, uncertainty, bool(include_noise)))

    def predict_quantiles(
        self, X: ArrayLike, quantiles: ArrayLike, *, include_noise: bool = True
    ) -> Array:
        """Return quantiles of y, which follow any transform and the noise's tails.

        Parameters
        ----------
        X : array-like of shape (m, n_features)
            The query rows.
        quantiles : array-like of shape (q,)
            Probabilities strictly between 0 and 1.
        include_noise : bool, default=True
            As for `predict`.

        Returns
        -------
        ndarray of shape (m, q) or (m, q, n_targets)
        """
        probabilities = check_quantiles(quantiles)
        is_normal = arguments.later(self, "noise_distribution") == "normal"
        predictor, rows = query(self, X, or_prior=is_normal, uncertainty=True)
        return squeezed(
            quantiles_of(predictor, rows, probabilities, bool(include_noise))
        )

    def predict_gradient(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Return the derivatives of `predict` by the columns of X.

        A `mean` function or transformer is differentiated numerically.

        Parameters
        ----------
        X : array-like of shape (m, n_features)
            The query rows.
        return_std : bool, default=False
            Also return the standard deviations.

        Returns
        -------
        mean_gradient : ndarray of shape (m, n_features) or (m, n_features, n_targets)
        std_gradient : ndarray of the same shape, only with `return_std`
        """
        predictor, rows = query(self, X, uncertainty=return_std)
        if not has_columns(rows):
            raise ValueError("predict_gradient needs X to be rows of numbers.")
        return result(*predictor.predict_gradient(rows, return_std))

    def predict_components(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Return the posterior of each term of a summed kernel, in order.

        The rows and the mean function add up to `predict`. With `normalize_y` and no
        `mean`, the mean function is the average of y. With `target_transform` they
        add up to the mean of the transformed y.

        Parameters
        ----------
        X : array-like of shape (m, n_features)
            The query rows.
        return_std : bool, default=False
            Also return the standard deviations.

        Returns
        -------
        means : ndarray of shape (n_terms, m) or (n_terms, m, n_targets)
        stds : ndarray of the same shape, only with `return_std`
        """
        rows = query(self, X, uncertainty=return_std)[1]
        predictor = require_fit(self).predictor
        uncertainty: Uncertainty = "variance" if return_std else None
        terms = predictor.solver.program.code.terms
        means, stds = zip(
            *(predictor.predict(rows, uncertainty, True, term) for term in terms)
        )
        return result(np.array(means), np.array(stds) if return_std else None)

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: int | np.random.RandomState | None = 0,
    ) -> Array:
        """Draw from the distribution that `predict_quantiles` describes.

        Seeded draws differ from scikit-learn's, and have the same distribution. Before
        a fit, and under Student-t noise, it forms the whole covariance of the rows.

        Parameters
        ----------
        X : array-like of shape (m, n_features)
            The query rows.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState or None, default=0
            Seeds the draws.

        Returns
        -------
        draws : ndarray of shape (m, n_samples) or (m, n_targets, n_samples)
        """
        if subclassing.is_hooked(self, "predict"):  # scikit-learn's draws from that
            count = check_count(n_samples, "n_samples", 0)
            return super().sample_y(X, count, random_state)
        predictor, rows = query(self, X, or_prior=True, uncertainty=True)
        return drawn(predictor, rows, n_samples, random_state)

    def averaged(
        self,
        thetas: ArrayLike | None = None,
        *,
        n_draws: int = 32,
        random_state: int | np.random.RandomState | None = 0,
    ) -> AveragedPredictor:
        """Return a predictor that integrates over the parameters.

        The estimator is left alone, and a later fit does not change the result.

        Parameters
        ----------
        thetas : array-like of shape (n_draws, n_dims), optional
            Samples from the posterior, as from emcee, which get equal weights. By
            default they are drawn around `theta_`, by importance sampling.
        n_draws : int, default=32
            The number of draws, without `thetas`. Finding them takes up to 16 times
            as many evaluations of `log_posterior`.
        random_state : int, RandomState or None, default=0
            Seeds those draws.

        Returns
        -------
        AveragedPredictor
            It has `predict`, `predict_quantiles`, `sample_y`, `thetas_` and `weights_`.
        """
        return average(self, thetas, n_draws, random_state)

    # What the fit says

    @subclassing.overridable
    def log_marginal_likelihood(
        self,
        theta: ArrayLike | None = None,
        eval_gradient: bool = False,
        clone_kernel: bool = True,
    ) -> Any:
        """Return the log marginal likelihood of the training data, summed over targets.

        Parameters
        ----------
        theta : array-like of shape (n_dims,), optional
            By default the fitted `theta_`. Neither priors nor bounds count.
        eval_gradient : bool, default=False
            Also return the derivatives by theta.
        clone_kernel : bool, default=True
            False also writes theta into `kernel_`, as scikit-learn does.

        Returns
        -------
        value : float
            It is -inf where the covariance matrix is not positive definite.
        gradient : ndarray of shape (n_dims,), only with `eval_gradient`
        """
        source: Any = vars(self).get(subclassing.KEY)
        if isinstance(source, subclassing.SearchState):
            layout = source.posterior.evidence.layout
        else:
            source = require_fit(self).evidence
            layout = source.layout
        if theta is None:
            if eval_gradient:
                raise ValueError("Gradient can only be evaluated for theta!=None")
            return self.log_marginal_likelihood_value_
        vector = as_theta(theta, layout.names)
        if not clone_kernel:
            self.kernel_.theta = vector[layout.kernel]
        if not eval_gradient:
            return np.float64(source.value(vector))
        value, gradient = source.score(vector, curved=False)[:2]
        return np.float64(value), gradient

    def log_posterior(self, theta: ArrayLike, eval_gradient: bool = False) -> Any:
        """Return the log marginal likelihood, plus `priors` and each model's own prior.

        It changes nothing, so a sampler such as emcee can take it as it is.

        Parameters
        ----------
        theta : array-like of shape (n_dims,)
            In the order of `theta_names_`.
        eval_gradient : bool, default=False
            Also return the derivatives by theta.

        Returns
        -------
        value : float
            It is -inf outside the bounds that were given, where a model is not finite,
            and where the covariance matrix is not positive definite.
        gradient : ndarray of shape (n_dims,), only with `eval_gradient`
        """
        inference = inference_of(self)
        return inference.log_posterior(as_theta(theta, inference.names), eval_gradient)

    def theta_covariance(self) -> Array:
        """Return the inverse of the negative Hessian of `log_posterior` at `theta_`.

        The first call takes two gradients for each parameter. At a corner of a prior or
        a model it takes more, and the differences span the posterior's own width.

        Returns
        -------
        ndarray of shape (n_dims, n_dims)
            Where the Hessian is singular or not negative, the parameters concerned have
            an infinite variance and zero covariances.
        """
        return inference_of(self).covariance()

    def summary(self) -> dict[str, Any]:
        """Return what was fitted, with error bars from `theta_covariance`.

        Returns
        -------
        dict
            Columns that ``pandas.DataFrame`` accepts, with a row for each entry of
            `theta_` and then of `mean_coef_`.

        Notes
        -----
        - `name`, `value` and `std` are in the units of theta. `std` is infinite for
          what the data do not determine, such as an irrelevant column's length.
        - `at_bound` says that the fit ended at a bound, or at the edge of a prior or
          a model. That row's interval is not reliable.
        - `meaning` puts the row in words, such as "length of depth" or "noise std".
        - `estimate`, `low` and `high` give the value and a 95% interval in the data's
          units, as lengths and standard deviations. A `Model` keeps its own units.

        An interval is `value` ± 1.96 `std`, converted. It stops at the bounds, and
        stays open on a side where the posterior levels off. With several targets, the
        standard deviations are the first one's. The errors of `mean_coef_` take theta
        as known.
        """
        return summarise(inference_of(self), require_fit(self).record)

    def leave_one_out(self) -> Bunch:
        """Predict each training row from the others, at the fitted hyperparameters.

        Returns
        -------
        Bunch
            `mean`, `std` and `log_density`, each with one entry for each value of y
            and in its units. The std includes all noise: white kernels, `white_noise`,
            `alpha` and `yerr`. A row's replicates count among the others, unless all
            replicates are copies.
        """
        mean, std, log_density = map(squeezed, left_out(checked_fit(self)))
        return Bunch(mean=mean, std=std, log_density=log_density)

    @on_demand
    def L_(self) -> Array:
        """The lower Cholesky factor of the training covariance, formed on demand.

        A third axis counts the targets if `normalize_y` gives each its own `yerr`.
        """
        factors = require_fit(self).readings.factors()
        # A copy, because it may be the solver's own.
        return factors[0].copy() if len(factors) == 1 else np.stack(factors, axis=-1)

    @on_demand
    def feature_importances_(self) -> Array:
        """Each column's std over its fitted length scale, as shares that sum to one.

        It raises `AttributeError` unless the kernel has a length for each column.
        """
        solver = require_fit(self).predictor.solver
        return importances(solver.program, solver.points)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = not has_prior(self)
        return tags
