"""Candidate allocations, and how well each balances the covariates.

An allocation here gives each cluster its number of treated periods: 1 or 0 for parallel arms.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from crtnd.core.designs import Shuffled, blocks
from crtnd.core.exact import ENUMERATION_LIMIT
from crtnd.core.linalg import Array, Integers, Mask

MOST_CELLS = 200_000_000
SAMPLE_SIZE = 100_000
MOST_ROUNDINGS = 2_000


class Candidates:
    """Allocations with `treated` clusters in all, shared among the strata by size.

    Where a stratum's share is not whole it may be rounded either way, so that no stratum is
    favoured and, with equal arms, each allocation's mirror image is a candidate too.
    """

    def __init__(self, strata: Integers, treated: int) -> None:
        self.strata, self.treated = strata, treated
        self._sizes = np.bincount(strata)
        self._floors, self._remainders = np.divmod(self._sizes * treated, len(strata))
        self._extra = treated - int(self._floors.sum())
        self._open = np.flatnonzero(self._remainders)
        self._ranks = np.empty(len(strata), dtype=int)
        for code, size in enumerate(self._sizes):
            self._ranks[strata == code] = np.arange(size)
        self.size = self._count()
        self.enumerated = self.size <= SAMPLE_SIZE or (
            self.size <= min(ENUMERATION_LIMIT, MOST_CELLS // len(strata))
            and math.comb(len(self._open), self._extra) <= MOST_ROUNDINGS
        )

    def _count(self) -> int:
        ways = [1] + [0] * self._extra
        for size, floor, remainder in zip(self._sizes, self._floors, self._remainders, strict=True):
            down = math.comb(size, floor)
            up = math.comb(size, floor + 1) if remainder else 0
            ways = [now * down + fewer * up for now, fewer in zip(ways, [0, *ways], strict=False)]
        return ways[-1]

    def enumerate(self) -> Integers:
        parts = []
        for rounded_up in itertools.combinations(self._open, self._extra):
            quotas = self._floors + np.isin(np.arange(len(self._sizes)), rounded_up)
            parts.append(Shuffled(self._ranks < quotas[self.strata], self.strata).enumerate())
        return np.concatenate(parts)

    def sample(self, rng: np.random.Generator) -> Integers:
        """Draw distinct candidates, with their mirror images if the arms are equal."""
        m, parts = len(self.strata), []
        for block in blocks(min(SAMPLE_SIZE, MOST_CELLS // (4 * m)), m):
            count = block.stop - block.start
            # Systematic sampling rounds each stratum up with the chance of its remainder.
            order = rng.random((count, len(self._sizes))).argsort(axis=1)
            reach = self._remainders[order].cumsum(axis=1) + rng.integers(m, size=(count, 1))
            quotas = np.empty_like(order)
            np.put_along_axis(quotas, order, np.diff(reach // m, axis=1, prepend=0), axis=1)
            places = (self.strata + rng.random((count, m))).argsort(axis=1).argsort(axis=1)
            ranks = places - (self._sizes.cumsum() - self._sizes)[self.strata]
            drawn = ranks < (self._floors + quotas)[:, self.strata]
            parts += [drawn, ~drawn] if 2 * self.treated == m else [drawn]
        packed = np.unique(np.packbits(np.concatenate(parts), axis=1), axis=0)
        return np.unpackbits(packed, axis=1, count=m).view(np.int8)


class Rollouts:
    """Every way to give a stepped wedge's `durations` to the clusters of each stratum."""

    def __init__(self, strata: Integers, durations: Integers) -> None:
        self._design = Shuffled(durations, strata)
        self.size, self._clusters = self._design.size, len(strata)
        self.enumerated = self.size <= min(ENUMERATION_LIMIT, MOST_CELLS // len(strata))
        self._ends = int(durations.min() + durations.max())
        by_stratum = (np.sort(durations[strata == code]) for code in np.unique(strata))
        self._reversible = all((each + each[::-1] == self._ends).all() for each in by_stratum)

    def enumerate(self) -> Integers:
        return self._design.enumerate()

    def sample(self, rng: np.random.Generator) -> Integers:
        """Draw distinct candidates, each with its reverse order if that is a candidate too."""
        count = min(SAMPLE_SIZE, MOST_CELLS // (8 * self._clusters))
        drawn = self._design.draw(count, rng)
        if self._reversible:
            drawn = np.concatenate([drawn, (self._ends - drawn.astype(int)).astype(np.int8)])
        return np.unique(drawn, axis=0)


def differences(allocations: Integers, covariates: Array) -> Iterator[Array]:
    """Yield Δ(xⱼ), the treated mean less the control mean, in blocks of (allocations, covariates).

    In a stepped wedge it compares the first starters with the last, along the straight
    line that is fitted to xⱼ against the start. With two arms, that is the same thing.
    """
    durations = allocations[0].astype(float)
    slopes = (covariates - covariates.mean(axis=0)) / (len(durations) * durations.var())
    for rows in blocks(len(allocations), max(covariates.shape)):
        yield np.ptp(durations) * (allocations[rows] @ slopes)


def balance_scores(allocations: Integers, covariates: Array) -> Array:
    """Return B = Σⱼ (Δ(xⱼ)/sⱼ)², the sum of the squared standardized differences."""
    standardized = covariates / covariates.std(axis=0, ddof=1)
    parts = differences(allocations, standardized)
    return np.concatenate([(each**2).sum(axis=1) for each in parts])


def within_limits(allocations: Integers, covariates: Array, most: Array) -> Mask:
    """Say whether |Δ(xⱼ)| is at most `most[j]`, as (allocations, covariates). A tie is within."""
    rounding = 1e-9 * covariates.std(axis=0)
    parts = differences(allocations, covariates)
    return np.concatenate([np.abs(each) <= most + rounding for each in parts])


def together_shares(allocations: Integers) -> Array:
    """Return how often each pair of clusters is in the same arm, or has the same start."""
    together = np.zeros((allocations.shape[1],) * 2)
    for rows in blocks(*allocations.shape):
        for duration in np.unique(allocations[0]):
            has_it = (allocations[rows] == duration).astype(float)
            together += has_it.T @ has_it
    return together / len(allocations)
