"""The one table of methods, behind the library, the command line and the simulations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from crtnd.core import contrasts, dose, exact, fractions, gee, glmm, wedge
from crtnd.core.batch import Batch, Estimates, NoEstimate
from crtnd.core.exact import NullDistribution, Randomization, exact_inference
from crtnd.core.linalg import Array

ZERO_CELL = "a zero count leaves the log-contrast undefined"


@dataclass(frozen=True)
class Method:
    """Either `estimator` gives Normal inference, or `exact` names the outcome and exposure to test.

    `at_truth` is a version that is told the true effect, where the paper simulates one. A `caveat`
    goes with every analysis that uses the method.
    """

    name: str
    label: str
    estimator: Callable[[Batch, float], Estimates] | None = None
    exact: Callable[[Batch], tuple[Array, Array]] | None = None
    needs_log_contrast: bool = True
    needs_covariates: bool = False
    accepts_covariates: bool = False
    needs_dose: bool = False
    at_truth: Callable[[Batch, float, float], Estimates] | None = None
    caveat: str | None = None

    def lacks(self, *, covariates: bool, dose: bool) -> str | None:
        """The input that this method needs and was not given."""
        if self.needs_dose and not dose:
            return "a dose"
        return "covariates" if self.needs_covariates and not covariates else None

    def fit(
        self,
        batch: Batch,
        level: float = 0.95,
        plan: Randomization | None = None,
        *,
        truth: float | None = None,
    ) -> Estimates:
        """Fit every replicate. Each gets an answer or a reason; none raises or warns."""
        problems = {ZERO_CELL: batch.has_zero_cell} if self.needs_log_contrast else {}
        with np.errstate(all="ignore"):
            try:
                result = self._estimate(batch, level, plan, truth)
            except NoEstimate as reason:
                blank = np.full(len(batch), np.nan)
                result = Estimates(blank, None, blank, blank, blank)
                problems[str(reason)] = np.ones(len(batch), dtype=bool)
        if self.needs_covariates or self.accepts_covariates:
            problems |= batch.covariate_problems
        result = result.unless(problems)
        undefined = np.isnan([result.low, result.high, result.p_value]).any(axis=0)
        undefined |= ~np.isfinite(result.estimate)
        for explained in result.failures.values():
            undefined &= ~explained
        return result.unless({"the counts are too extreme for this method's arithmetic": undefined})

    def p_curve(self, batch: Batch, plan: Randomization, nulls: Array) -> Array | None:
        """A single trial's p-value at each null, for the exact and dose-response methods."""
        if self.exact is not None:
            return NullDistribution(*self.exact(batch), batch.treated, plan).p_curve(nulls)
        if self.needs_dose:
            return dose.slope_test(batch, adjusted=self.needs_covariates).p_value(nulls)
        return None

    def _estimate(
        self, batch: Batch, level: float, plan: Randomization | None, truth: float | None
    ) -> Estimates:
        if self.exact is not None:
            assert plan is not None
            return exact_inference(batch, *self.exact(batch), level, plan)
        if self.at_truth is not None and truth is not None:
            return self.at_truth(batch, level, truth)
        assert self.estimator is not None
        return self.estimator(batch, level)


def _table(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}


_counts = partial(Method, needs_log_contrast=False)
_model = partial(_counts, accepts_covariates=True)
_adjusted = partial(Method, needs_covariates=True)
_slope = partial(Method, needs_dose=True)
_EXACT = Method("log_contrast_exact", "Log-contrast, exact", exact=exact.intention_to_treat)

PARALLEL = _table(
    _EXACT,
    _adjusted("covariate_adjusted_exact", "Covariate-adjusted, exact", exact=exact.residualized),
    Method("log_contrast", "Log-contrast", contrasts.log_contrast),
    _adjusted("covariate_adjusted", "Covariate-adjusted", contrasts.covariate_adjusted),
    _adjusted(
        "covariate_adjusted_by_arm",
        "Covariate-adjusted, by arm",
        contrasts.covariate_adjusted_by_arm,
    ),
    _counts("odds_ratio", "Odds ratio", fractions.odds_ratio),
    _counts("test_positive_fraction", "Test-positive fraction", fractions.test_positive_fraction),
    _model("glmm", "GLMM", glmm.glmm),
    _model("gee", "GEE", gee.gee),
    _model("gee_exchangeable", "GEE, exchangeable", gee.gee_exchangeable),
    _slope("dose_response_exact", "Dose-response, exact", exact=exact.by_dose),
    _slope("dose_response", "Dose-response", dose.dose_response),
    _slope(
        "dose_response_adjusted",
        "Dose-response, adjusted",
        dose.dose_response_adjusted,
        needs_covariates=True,
    ),
)

WEDGE = _table(
    _EXACT,
    Method("log_contrast", "Log-contrast", wedge.log_contrast),
    Method(
        "log_contrast_optimal",
        "Log-contrast, optimal weights",
        wedge.log_contrast_optimal,
        at_truth=wedge.optimal_at_truth,
    ),
    _counts("glmm", "GLMM", glmm.wedge_glmm),
    _counts("gee", "GEE", gee.wedge_gee),
    _counts(
        "gee_no_period",
        "GEE, no period effects",
        partial(gee.wedge_gee, period_effects=False),
        caveat="it ignores time, so any trend biases it; it is shown only to follow the paper",
    ),
)

LABELS = {name: method.label for name, method in (WEDGE | PARALLEL).items()}


def methods_for(*, wedge: bool) -> dict[str, Method]:
    return WEDGE if wedge else PARALLEL
