"""Candidate allocations, and how well each balances the covariates."""

import itertools
import math

import numpy as np

from crtnd.core.designs import Listed, Shuffled, blocks
from crtnd.core.exact import ENUMERATION_LIMIT
from crtnd.core.linalg import Array, Integers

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
        """Distinct random candidates, with their mirror images if the arms are equal."""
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


def balance_scores(allocations: Integers, covariates: Array) -> Array:
    """B = Σⱼ (Δ(xⱼ)/sⱼ)², the squared standardized differences between the arms' means."""
    standardized = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0, ddof=1)
    parts = blocks(len(allocations), max(covariates.shape))
    differences = (Listed(allocations[rows]).all_contrasts(standardized.T) for rows in parts)
    return np.concatenate([(each**2).sum(axis=0) for each in differences])


def together_shares(allocations: Integers) -> Array:
    """How often each pair of clusters is in the same arm."""
    signs = (2.0 * allocations[rows] - 1 for rows in blocks(*allocations.shape))
    agreement = np.asarray(sum(block.T @ block for block in signs))
    return (1 + agreement / len(allocations)) / 2
