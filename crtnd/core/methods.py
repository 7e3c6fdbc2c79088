"""The one table of methods, behind the library, the command line and the simulations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from crtnd.core import contrasts, dose, exact, fractions, gee, glmm, score, score_exact, wedge
from crtnd.core.batch import Batch, Cause, Estimates, NoEstimate, Wanted
from crtnd.core.exact import Randomization, Test, exact_inference
from crtnd.core.linalg import Array, Mask
from crtnd.core.studentized import studentized

ZERO_CELL = Cause("zero_cell")
GAP = Cause("gap")


@dataclass(frozen=True)
class Method:
    """Either an `estimator` with a large-sample reference, or an `exact` randomization test.

    A score test refers to t, takes account of strata, and can estimate 0 or ∞; other estimators
    refer to the Normal. A method that `uses_every_cell` keeps all periods apart, even for parallel
    arms, and can estimate 0 or ∞ too. `at_truth` is a version that is told the true effect, where
    the paper simulates one. A `caveat` goes with every analysis that uses the method.
    """

    name: str
    label: str
    estimator: Callable[..., Estimates] | None = None
    exact: Test | None = None
    needs_log_contrast: bool = True
    needs_covariates: bool = False
    accepts_covariates: bool = False
    needs_dose: bool = False
    is_score_test: bool = False
    uses_every_cell: bool = False
    at_truth: Callable[[Batch, float, float], Estimates] | None = None
    caveat: Cause | None = None

    @property
    def uses_covariates(self) -> bool:
        return self.needs_covariates or self.accepts_covariates

    @property
    def takes_zeros(self) -> bool:
        return self.is_score_test or self.uses_every_cell

    @property
    def needs_negatives(self) -> bool:
        """Whether person-time cannot stand in for them."""
        return not (self.needs_log_contrast or self.takes_zeros)

    def lacks(self, *, covariates: bool, dose: bool) -> str | None:
        """The input that this method needs and was not given."""
        if self.needs_dose and not dose:
            return "a dose"
        return "covariates" if self.needs_covariates and not covariates else None

    def fit(
        self,
        batch: Batch,
        level: float = 0.95,
        randomization: Randomization | None = None,
        *,
        truth: float | None = None,
        wanted: Wanted = "interval",
    ) -> Estimates:
        """Fit every replicate. Each gets an answer or a reason; none raises or warns."""
        problems: dict[Cause, Mask] = {}
        if self.needs_log_contrast:
            problems = {GAP: batch.has_gap, ZERO_CELL: batch.has_zero_cell}
        with np.errstate(all="ignore"):
            try:
                if batch.is_rate and self.needs_negatives:
                    raise NoEstimate(Cause("person_time"))
                if self.needs_log_contrast and batch.has_zero_cell.all():
                    raise NoEstimate(ZERO_CELL)
                result = self._estimate(batch, level, randomization, truth, wanted)
            except NoEstimate as reason:
                blank = np.full(len(batch), np.nan)
                result = Estimates(blank, None, blank, blank, blank)
                problems[reason.cause] = np.ones(len(batch), dtype=bool)
        if self.uses_covariates:
            problems |= batch.covariate_problems
        result = result.unless(problems)
        numbers = [result.estimate, result.low, result.high, result.p_value]
        undefined = np.asarray(np.isnan(numbers).any(axis=0))
        if not self.takes_zeros:
            undefined |= np.isinf(result.estimate)
        for explained in result.failures.values():
            undefined &= ~explained
        return result.unless({Cause("arithmetic"): undefined})

    def p_curve(self, batch: Batch, randomization: Randomization, nulls: Array) -> Array | None:
        """A single trial's p-value at each null, for the exact, score and dose methods."""
        with np.errstate(all="ignore"):
            if self.exact is not None:
                return self.exact(batch, randomization).p_curve(nulls)
            if self.is_score_test:
                return score.p_curve(batch, nulls, adjusted=self.needs_covariates)
            if self.needs_dose:
                return dose.slope_test(batch, adjusted=self.needs_covariates).p_value(nulls)
        return None

    def _estimate(
        self,
        batch: Batch,
        level: float,
        randomization: Randomization | None,
        truth: float | None,
        wanted: Wanted,
    ) -> Estimates:
        if self.exact is not None:
            assert randomization is not None
            return exact_inference(batch, self.exact, level, randomization, wanted, self._causes())
        if self.at_truth is not None and truth is not None:
            return self.at_truth(batch, level, truth)
        assert self.estimator is not None
        if self.is_score_test:
            return self.estimator(batch, level, wanted)
        return self.estimator(batch, level)

    def _causes(self) -> tuple[Cause, Cause]:
        if self.needs_dose:
            return dose.SAME_DOSE, dose.WEAK_INSTRUMENT
        if self.uses_every_cell:
            return score.NO_COMPARISON, score.UNBOUNDED
        return Cause("no_contrast"), Cause("absorbed")


def _table(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}


_EXACT = Method("log_contrast_exact", "Log-contrast, exact", exact=exact.intention_to_treat)
_SCORE = Method("score", "Score test", score.score, needs_log_contrast=False, is_score_test=True)
_SCORE_ADJUSTED = Method(
    "score_adjusted",
    "Score test, adjusted",
    score.score_adjusted,
    needs_log_contrast=False,
    needs_covariates=True,
    is_score_test=True,
)
_on_residuals = partial(Method, needs_log_contrast=False, uses_every_cell=True)
_SCORE_EXACT = _on_residuals("score_exact", "Exact score test", exact=score_exact.score_exact)
_SCORE_ADJUSTED_EXACT = _on_residuals(
    "score_adjusted_exact",
    "Exact score test, adjusted",
    exact=score_exact.score_adjusted_exact,
    needs_covariates=True,
)
_DOSE_SCORE_EXACT = _on_residuals(
    "dose_score_exact",
    "Dose-response, exact score test",
    exact=score_exact.dose_score_exact,
    accepts_covariates=True,
    needs_dose=True,
)

PARALLEL = _table(
    _EXACT,
    Method("log_contrast_studentized", "Log-contrast, studentized", exact=studentized),
    Method(
        "covariate_adjusted_exact",
        "Covariate-adjusted, exact",
        exact=exact.residualized,
        needs_covariates=True,
    ),
    _SCORE_EXACT,
    _SCORE_ADJUSTED_EXACT,
    _SCORE,
    _SCORE_ADJUSTED,
    Method("log_contrast", "Log-contrast", contrasts.log_contrast),
    Method(
        "covariate_adjusted",
        "Covariate-adjusted",
        contrasts.covariate_adjusted,
        needs_covariates=True,
    ),
    Method(
        "covariate_adjusted_by_arm",
        "Covariate-adjusted, by arm",
        contrasts.covariate_adjusted_by_arm,
        needs_covariates=True,
    ),
    Method("odds_ratio", "Odds ratio", fractions.odds_ratio, needs_log_contrast=False),
    Method(
        "odds_ratio_jewell",
        "Odds ratio, Jewell's variance",
        fractions.odds_ratio_jewell,
        needs_log_contrast=False,
    ),
    Method(
        "test_positive_fraction",
        "Test-positive fraction",
        fractions.test_positive_fraction,
        needs_log_contrast=False,
    ),
    Method("glmm", "GLMM", glmm.glmm, needs_log_contrast=False, accepts_covariates=True),
    Method("gee", "GEE", gee.gee, needs_log_contrast=False, accepts_covariates=True),
    Method(
        "gee_exchangeable",
        "GEE, exchangeable",
        gee.gee_exchangeable,
        needs_log_contrast=False,
        accepts_covariates=True,
    ),
    Method("dose_response_exact", "Dose-response, exact", exact=exact.by_dose, needs_dose=True),
    Method("dose_response", "Dose-response", dose.dose_response, needs_dose=True),
    Method(
        "dose_response_adjusted",
        "Dose-response, adjusted",
        dose.dose_response_adjusted,
        needs_covariates=True,
        needs_dose=True,
    ),
    _DOSE_SCORE_EXACT,
)

WEDGE = _table(
    _EXACT,
    _SCORE_EXACT,
    _SCORE_ADJUSTED_EXACT,
    _SCORE,
    _SCORE_ADJUSTED,
    Method("log_contrast", "Log-contrast", wedge.log_contrast),
    Method(
        "log_contrast_optimal",
        "Log-contrast, optimal weights",
        wedge.log_contrast_optimal,
        at_truth=wedge.optimal_at_truth,
    ),
    Method("glmm", "GLMM", glmm.wedge_glmm, needs_log_contrast=False),
    Method(
        "glmm_all_periods",
        "GLMM, all periods",
        partial(glmm.wedge_glmm, all_periods=True),
        needs_log_contrast=False,
    ),
    Method("gee", "GEE", gee.wedge_gee, needs_log_contrast=False),
    Method(
        "gee_no_period",
        "GEE, no period effects",
        partial(gee.wedge_gee, period_effects=False),
        needs_log_contrast=False,
        caveat=Cause("ignores_time"),
    ),
    _DOSE_SCORE_EXACT,
)
# These assume that no cluster leaves treatment, or are there only to follow the paper's wedge.
ONLY_FOR_A_WEDGE = ("log_contrast", "log_contrast_optimal", "gee_no_period")

# For a trial with person-time as well as negatives: `score_exact` on its cases per person-time.
RATE = replace(_SCORE_EXACT, name="rate_ratio", label="Rate ratio, exact score test")

LABELS = {method.name: method.label for method in (*(WEDGE | PARALLEL).values(), RATE)}


def methods_for(*, wedge: bool) -> dict[str, Method]:
    return WEDGE if wedge else PARALLEL
