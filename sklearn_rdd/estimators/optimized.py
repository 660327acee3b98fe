"""Imbens and Wager's estimator."""

from sklearn_rdd.data.estimands import Estimand
from sklearn_rdd.estimators.bounded import BoundedRD
from sklearn_rdd.fitting.rules.minimax import MinimaxRule


class OptimizedRD(BoundedRD):
    """The minimax linear estimator for a regression discontinuity design.

    The estimate is sum_i gamma_i * y_i, with the weights gamma that minimise

        sum_i gamma_i² sigma_i²  +  (worst-case bias over the smoothness class at bound B)².

    The bias of the weights that the solver returns is then bounded on the actual data, so the
    solver's accuracy can affect the length of the interval but not its validity.

    Parameters
    ----------
    cutoff : number, date, Period, or a list or dict of them, default=0.0
        The threshold, and the point where the effect is estimated; one for each running
        variable. Unused if the estimand is "weighted" and `treatment` or a callable decides.
    treated : {">=", ">", "<", "<="} or callable, default=">="
        Who is treated: every running variable against its cutoff, or a function from the
        (n, d) running variables to booleans. The effect is always treated minus control.
    running : column name or position, or a list of them, default=None
        None is every column that has no other role.
    outcome, treatment, sample_weight, clusters, noise_variance : column name, default=None
        The columns of X that hold them, in place of the arrays that `fit` takes and describes. A
        named column travels with its rows, into every tool, plot and search. `clusters` may
        list two names.
    covariates : list of columns or "remainder", default=None
        Columns to balance exactly. Text and categorical ones are one-hot encoded. "remainder" is
        every column that has no other role.
    smoothness : SmoothnessClass, default=None
        None is `BoundedSecondDerivative()`.
    bound : float or BoundSelector, default=None
        B, in the data's own units, or a rule for it. None is `PolynomialBound()`, unless
        `GaussianProcessBound()` asks for over twice as much. A rule that you name is never
        replaced. In that case it draws a warning, if the data also bend more than it allows.
    estimand : {"point", "weighted"}, default="point"
        The effect at the cutoff, or the most precise weighted average along the boundary.
    criterion : {"mse", "ci_length"}, default="mse"
        Minimise the worst-case mean squared error, or the length of the interval.
    window : float or duration, default=None
        Ignore, in every step, rows farther than this from the cutoff (weighted estimand: from
        the other arm). The solver trims further by itself.
    variance : {"auto", "neighbors", "local", "ols"}, default="auto"
        The residuals behind the standard error: against the three nearest rows, from a linear
        fit per arm under the weights, or from one over the window as in the paper. "auto" is
        "neighbors"; or "local" with clusters, sampling weights or a steep trend; or for a short
        table with one row for each value, second differences pooled in each arm.
    confidence_level : float, default=0.95
    tol : float, default=None
        The target for `optimality_gap_`. None is 0.001 with one running variable, else 0.1.
    missing : {"raise", "drop"}, default="raise"
        "drop" gives a weight of 0 to rows with a missing value in anything that the fit uses, and
        the summary counts them. Infinite values are always refused.
    derivative : {0, 1}, default=0
        1 estimates a kink: the treated arm's slope minus the control arm's. It needs one running
        variable. The defaults are then `BoundedDerivative(order=3)` and `GaussianProcessBound()`.
    adjustment : CrossFitted, default=None
        How covariates enter. None is exact linear balance.

    Attributes
    ----------
    estimate_, std_error_, max_bias_, half_width_, p_value_ : float
    conf_int_ : (float, float)
    weights_ : ndarray of shape (n,)
    offset_ : float
        `estimate_` is `weights_ @ y + offset_`. Zero for a symmetric class, unless an
        adjustment was learned.
    levels_ : (float, float)
        The control and the treated mean (or slope) at the cutoff, whose difference is `estimate_`.
        With covariates they are at the covariates' mean, or at their level at the cutoff if that
        clearly differs.
    result_ : Result
        All of these as one frozen record, which tables, plots and combinations read. It keeps a
        copy of each array that `fit` was given, other than X, for the tools to reuse.
    treated_ : ndarray of bool, shape (n,)
    bound_ : float
    smoothness_ : SmoothnessClass
    noise_variance_ : ndarray of shape (n,)
        sigma² as the optimisation used it, before dividing by `sample_weight`.
    effective_n_ : (float, float)
        The sizes of the control and treated samples whose plain means are as precise.
    max_leverage_ : float
        The largest share of the variance that is due to one observation.
    optimality_gap_ : float
        No linear estimator has a worst-case MSE below this one's over 1 + gap.
    cells_ : pandas.DataFrame
        For a lazy frame, in place of the arrays by row. For each cell: its ends `low` and `high`
        and its mean `x`, all from the cutoff; `treated`, `n_rows`, `total_weight`, the outcome's
        `mean`, and its `weight`, which its rows share by their sample weight.
    centroid_ : ndarray of shape (d,)
        For the weighted estimand: the mean of the treated rows under their weights.
    covariate_coef_ : pandas.Series
        With covariates: their coefficients in a linear fit under the weights, by name.
    variance_removed_ : float
        With a learned adjustment: the share of the variance, under these weights, that it removed.

    Notes
    -----
    A scaler before this step of a pipeline moves the cutoff and changes the bound's units.
    Unshuffled cross-validation folds of sorted data leave an arm empty.

    References
    ----------
    Imbens and Wager (2019). Optimized regression discontinuity designs. Review of Economics
    and Statistics 101(2).

    Examples
    --------
    >>> from sklearn_rdd import OptimizedRD
    >>> from sklearn_rdd.datasets import make_sharp
    >>> data = make_sharp(2000, random_state=0)
    >>> rd = OptimizedRD(cutoff=0, bound=15).fit(data.X, data.y)
    >>> [round(end, 2) for end in rd.conf_int_]
    [0.06, 0.2]
    """

    def _weight_rule(self, estimand: Estimand) -> MinimaxRule:
        return MinimaxRule(**self._rule_parameters(estimand, self.smoothness))
