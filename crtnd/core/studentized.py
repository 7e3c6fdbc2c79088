"""The randomization test of t = Δ/√V, with both recomputed under each allocation.

Let e = L − β̂A and δ = β̂ − β₀, in units of the observed √V, so that the observed t is δ. Under H₀
the values e + δA are fixed. An allocation's Δ is linear in δ and its V is quadratic, so five
numbers an allocation give every p-value. `crtnd.paper.randomization_test` does the same plainly,
given t as its statistic.
"""

import numpy as np

from crtnd.core.batch import Batch, Cause, NoEstimate, significance
from crtnd.core.contrasts import difference_and_variance, split
from crtnd.core.designs import Listed
from crtnd.core.exact import Limits, Null, Randomization, intention_to_treat
from crtnd.core.linalg import Array, Mask, total

# A limit more standard errors than this from the estimate is unbounded.
REACH = 4096.0
BISECTIONS = 36
# After these, the bracket is too narrow for an allocation to cross and cross back inside it.
WHOLE_BISECTIONS = 4


def _treated_sums(
    values: Array, treated: Array, randomization: Randomization
) -> tuple[Array, Array]:
    """Each row's sum over the treated clusters, and how many those are, under each allocation.

    A sample of allocations leaves out the observed one.
    """
    design, rng = randomization.design, np.random.default_rng(randomization.seed)
    if isinstance(design, Listed):
        allocations = (
            design.enumerate()
            if randomization.enumerated
            else design.draw(randomization.draws, rng)
        )
        return values @ allocations.T, allocations.sum(axis=1, dtype=float)
    if randomization.enumerated:
        sums = design.all_contrasts(values)
    else:
        sums = design.sampled_contrasts(values, randomization.draws, rng)
    m1 = treated[0].sum()
    m0 = treated.shape[1] - m1
    sums += total(values)[:, None] / m0
    sums /= 1 / m1 + 1 / m0
    return sums, np.asarray(m1)


def _extreme(terms: list[Array], delta: Array) -> Mask:
    a, b, constant, linear, square = terms
    delta = delta[:, None]
    variance = constant + delta * (linear + delta * square)
    # An allocation with one cluster in an arm has no V, and counts against rejecting.
    return ~((a + delta * b) ** 2 < delta**2 * variance * (1 - 1e-8))


class StudentizedNull:
    def __init__(self, batch: Batch, randomization: Randomization) -> None:
        self.estimate, variance = difference_and_variance(batch, batch.log_contrast)
        self.identified = np.isfinite(self.estimate)
        self._error = np.sqrt(np.where(variance > 1e-20, variance, np.nan))
        e, arm = split(batch, batch.log_contrast)[1] / self._error[:, None], batch.treated
        values = np.concatenate([e, arm, e * e, e * arm])
        sums, m1 = _treated_sums(values, arm, randomization)
        sums, wholes = sums.reshape(4, len(e), -1), total(values).reshape(4, -1, 1)
        a, b, constant, linear, square = self._terms = [np.zeros_like(sums[0]) for _ in range(5)]
        for sign, size in ((1, m1), (-1, batch.n_clusters - m1)):
            sum_e, sum_arm, sum_squares, sum_products = sums
            weight = 1 / (size * (size - 1))
            a += sign * sum_e / size
            b += sign * sum_arm / size
            constant += weight * (sum_squares - sum_e**2 / size)
            linear += 2 * weight * (sum_products - sum_e * sum_arm / size)
            square += weight * (sum_arm - sum_arm**2 / size)
            np.subtract(wholes, sums, out=sums)
        square[np.abs(square) < 1e-12] = 0
        self._unlisted, self._count = int(not randomization.enumerated), randomization.count

    def _p_at(self, delta: Array) -> Array:
        return (_extreme(self._terms, delta).sum(axis=1) + self._unlisted) / self._count

    def p_value(self) -> Array:
        return self._p_at(self.estimate / self._error)

    def p_curve(self, nulls: Array) -> Array:
        return np.array([self._p_at((self.estimate - null) / self._error)[0] for null in nulls])

    def statistics(self) -> tuple[Array, float]:
        a, b, constant, linear, square = (term[0] for term in self._terms)
        delta = float(self.estimate[0] / self._error[0])
        values = (a + delta * b) / np.sqrt(constant + delta * (linear + delta * square))
        return np.append(values[np.isfinite(values)], [delta] * self._unlisted), delta

    def _distance(self, side: int, alpha: float) -> Array:
        """How many standard errors out the p-value falls to α."""
        near, far = np.zeros(len(self.estimate)), np.full(len(self.estimate), 2.0)
        while (onward := (self._p_at(side * far) > alpha) & (near < REACH)).any():
            near, far = np.where(onward, far, near), np.where(onward, 2 * far, far)
        unbounded = near >= REACH
        terms, settled = self._terms, np.full(len(near), self._unlisted)
        for step in range(BISECTIONS):
            if step == WHOLE_BISECTIONS:
                inner, outer = _extreme(terms, side * near), _extreme(terms, side * far)
                changing = (inner != outer).any(axis=0)
                settled += inner[:, ~changing].sum(axis=1)
                terms = [term[:, changing] for term in terms]
            middle = (near + far) / 2
            accepted = (settled + _extreme(terms, side * middle).sum(axis=1)) / self._count > alpha
            near, far = np.where(accepted, middle, near), np.where(accepted, far, middle)
        return np.where(unbounded, np.inf, near)

    def interval(self, level: float) -> Limits:
        """Out from the estimate until p falls to α, and the p-value far beyond."""
        below, above = (self._distance(side, significance(level)) for side in (1, -1))
        floor = self._p_at(np.full(len(below), REACH))
        return Limits(
            self.estimate - below * self._error, self.estimate + above * self._error, floor
        )


def studentized(batch: Batch, randomization: Randomization) -> Null:
    design = randomization.design
    if isinstance(design, Listed):
        treated = design.enumerate().sum(axis=1)
    elif design.strata is None:
        treated = np.asarray(batch.arm_sizes[0])
    else:
        raise NoEstimate(Cause("stratified"))
    if (2 * treated == batch.n_clusters).all():
        # With equal arms t rises with Δ, so the plain test is the same one, and quicker.
        return intention_to_treat(batch, randomization)
    return StudentizedNull(batch, randomization)
