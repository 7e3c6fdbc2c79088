"""Designs: the allocations that a trial could have drawn. Declare one, then count, list or draw.

An allocation is an array of 0 and 1 for each cluster, or each cluster-period of a stepped wedge.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from crtnd.core.linalg import Array, Integers

BLOCK_CELLS = 2_000_000
# The largest sample of allocations that is kept for the next method, at a byte a cluster.
KEPT_CELLS = 50_000_000


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows that are small enough to hold at `width` cells a row."""
    step = max(1, BLOCK_CELLS // width)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _pair_sums(pairs: Sequence[tuple[NDArray[Any], NDArray[Any]]]) -> NDArray[Any]:
    """Every sum of a column from the left and one from the right, for each pair in turn."""
    rows, ends = len(pairs[0][0]), np.cumsum([a.shape[1] * b.shape[1] for a, b in pairs])
    sums = np.empty((rows, ends[-1]), dtype=pairs[0][0].dtype)
    for (left, right), end in zip(pairs, ends, strict=True):
        target = sums[:, end - left.shape[1] * right.shape[1] : end]
        np.add(left[..., None], right[:, None], out=target.reshape(rows, left.shape[1], -1))
    return sums


def _arrangement_sums(scores: NDArray[Any], sizes: tuple[int, ...]) -> NDArray[Any]:
    """Σᵢ scores[:, i, group of i], for every way to deal clusters into groups of these sizes.

    Halving the clusters costs about one addition an arrangement, and stores none of them.
    """
    known: dict[tuple[int, tuple[int, ...]], NDArray[Any]] = {}

    def sums(first: int, sizes: tuple[int, ...]) -> NDArray[Any]:
        count = sum(sizes)
        if max(sizes) == count:
            run = scores[:, first : first + count, sizes.index(count)]
            return run.sum(axis=1, keepdims=True, dtype=scores.dtype)
        if (first, sizes) not in known:
            half = count // 2
            shares = itertools.product(*(range(size + 1) for size in sizes))
            known[first, sizes] = _pair_sums(
                [
                    (sums(first, left), sums(first + half, tuple(np.subtract(sizes, left))))
                    for left in shares
                    if sum(left) == half
                ]
            )
        return known[first, sizes]

    result = sums(0, sizes)
    known.clear()
    return result


def _group_sums(scores: Array, groups: Integers) -> Array:
    """Σᵢ scores[:, i, group of i], for each row of `groups`."""
    _, clusters, n_groups = scores.shape
    if n_groups == 2:
        first, second = scores[..., 0], scores[..., 1]
        return np.asarray(
            first.sum(axis=1, keepdims=True) + (second - first) @ groups.astype(float).T
        )
    # Imported here, since only a stepped wedge needs it.
    from scipy import sparse

    columns = (groups + np.arange(clusters) * n_groups).ravel()
    layout = (np.ones(columns.size), columns, np.arange(0, columns.size + 1, clusters))
    picks = sparse.csr_array(layout, shape=(len(groups), clusters * n_groups))
    return np.asarray((picks @ scores.reshape(len(scores), -1).T).T)


class _Sample(NamedTuple):
    """Sampled allocations in blocks, and the generator's state before and after drawing them."""

    size: int
    before: Mapping[str, Any]
    after: Mapping[str, Any]
    groups: list[Integers]


class Shuffled:
    """Every way to deal the observed arms, or start periods, among the clusters of each stratum.

    Its statistic is Δ within each stratum, weighted by size, then averaged over the periods. With
    equal treated shares that is the plain Δ; with unequal shares it stays unbiased.
    """

    def __init__(self, treated: NDArray[Any], strata: Integers | None = None) -> None:
        self.shape = treated.shape
        cells = np.asarray(treated, dtype=np.int8).reshape(len(treated), -1)
        self._histories, groups = np.unique(cells, axis=0, return_inverse=True)
        self._groups = groups.ravel()
        self.strata = strata
        self._kept: _Sample | None = None
        codes = np.zeros(len(cells), dtype=int) if strata is None else strata
        self._members = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        share = np.empty(cells.shape)
        for members in self._members:
            share[members] = cells[members].mean(axis=0)
        self.chances = share.reshape(self.shape)
        informative = (share > 0) & (share < 1)
        divisor = np.maximum(informative.sum(axis=0), 1) * max(informative.any(axis=0).sum(), 1)
        self._if_treated = informative / (np.where(informative, share, 1) * divisor)
        self._if_control = -(informative / (np.where(informative, 1 - share, 1) * divisor))

    @classmethod
    def complete(cls, clusters: int, treated: int) -> Self:
        return cls(np.arange(clusters) < treated)

    @classmethod
    def stepped(cls, steps: Sequence[int], never_treated: int = 0) -> Self:
        """`steps[t]` clusters start treatment in period t."""
        starts = np.repeat(np.arange(len(steps) + 1), [*steps, never_treated])
        return cls(starts[:, None] <= np.arange(len(steps)))

    @property
    def name(self) -> str:
        if len(self.shape) == 1:
            return "complete" if self.strata is None else "stratified"
        return "stepped wedge" if self.strata is None else "stratified stepped wedge"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def _sizes(self, members: Integers) -> tuple[int, ...]:
        return tuple(np.bincount(self._groups[members], minlength=len(self._histories)).tolist())

    @cached_property
    def size(self) -> int:
        return math.prod(
            math.factorial(len(members)) // math.prod(map(math.factorial, self._sizes(members)))
            for members in self._members
        )

    def _all_sums(self, scores: NDArray[Any]) -> NDArray[Any]:
        strata = (_arrangement_sums(scores[:, rows], self._sizes(rows)) for rows in self._members)
        return reduce(lambda left, right: _pair_sums([(left, right)]), strata)

    def _draw_groups(self, count: int, rng: np.random.Generator) -> Integers:
        groups = np.tile(self._groups, (count, 1))
        if len(self._members) == 1:
            return rng.permuted(groups, axis=1, out=groups)
        for members in self._members:
            groups[:, members] = rng.permuted(groups[:, members], axis=1)
        return groups

    def draw(self, count: int, rng: np.random.Generator) -> Integers:
        return self._histories[self._draw_groups(count, rng)].reshape(count, *self.shape)

    def enumerate(self) -> Integers:
        markers = np.eye(self.shape[0], dtype=np.int8)[..., None]
        groups = self._all_sums(markers * np.arange(len(self._histories), dtype=np.int8))
        parts = [self._histories[groups.T[rows]] for rows in blocks(self.size, self.shape[0])]
        return np.concatenate(parts).reshape(-1, *self.shape)

    def weights(self, treated: NDArray[Any]) -> Array:
        """The statistic under each allocation is the sum of these weights times the values."""
        cells = treated.reshape(len(treated), self.shape[0], -1)
        return np.where(cells, self._if_treated, self._if_control).reshape(len(treated), -1)

    def _scores(self, values: Array) -> Array:
        cells, histories = values.reshape(len(values), self.shape[0], -1), self._histories.T
        return (cells * self._if_treated) @ histories + (cells * self._if_control) @ (1 - histories)

    def all_contrasts(self, values: Array) -> Array:
        """The statistic of each row of `values` under every allocation."""
        return self._all_sums(self._scores(values))

    def _sample(self, count: int, rng: np.random.Generator) -> Iterable[Integers]:
        """Blocks of drawn groups. An analysis asks for the same sample once for each method."""
        clusters, small = self.shape[0], np.min_scalar_type(len(self._histories))
        drawn = (
            self._draw_groups(block.stop - block.start, rng).astype(small)
            for block in blocks(count, clusters)
        )
        if count * clusters > KEPT_CELLS:
            return drawn
        kept, before = self._kept, rng.bit_generator.state
        if kept is None or (kept.size, kept.before) != (count, before):
            groups = list(drawn)
            kept = self._kept = _Sample(count, before, rng.bit_generator.state, groups)
        rng.bit_generator.state = kept.after
        return kept.groups

    def sampled_contrasts(self, values: Array, count: int, rng: np.random.Generator) -> Array:
        scores = self._scores(values)
        return np.hstack([_group_sums(scores, groups) for groups in self._sample(count, rng)])


class Listed:
    """A list of equally likely parallel-arm allocations, repeats and all. Its statistic is Δ."""

    name = "listed"

    def __init__(self, allocations: Integers) -> None:
        self._allocations = allocations
        self.size, self.shape = len(allocations), allocations.shape[1:]
        self.chances = allocations.mean(axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> Integers:
        return self._allocations[rng.integers(self.size, size=count)]

    def enumerate(self) -> Integers:
        return self._allocations

    def weights(self, treated: NDArray[Any]) -> Array:
        count = treated.sum(axis=1, keepdims=True)
        return np.where(treated, 1 / count, -1 / (self.shape[0] - count))

    def _contrasts(self, values: Array, allocations: Integers) -> Array:
        rows = blocks(len(allocations), self.shape[0])
        return np.hstack([values @ self.weights(allocations[block]).T for block in rows])

    def all_contrasts(self, values: Array) -> Array:
        return self._contrasts(values, self._allocations)

    def sampled_contrasts(self, values: Array, count: int, rng: np.random.Generator) -> Array:
        return self._contrasts(values, self.draw(count, rng))


Design = Shuffled | Listed
