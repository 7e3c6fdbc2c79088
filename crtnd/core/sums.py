"""A randomization statistic is a sum over clusters. These add it up for many allocations at once.

An allocation puts each cluster in a group, which is one of the design's sequences. `scores` is
(replicates, clusters, groups): what each cluster adds if it has that sequence.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from crtnd.core.linalg import Array, Integers

# Sums for some of the clusters and for the rest. Any column of one goes with any of the other.
Pair: TypeAlias = tuple[NDArray[Any], NDArray[Any]]
Sizes: TypeAlias = tuple[int, ...]


def pair_sums(pairs: Sequence[Pair]) -> NDArray[Any]:
    """Every sum of a column from the left and one from the right, for each pair in turn."""
    rows, dtype = len(pairs[0][0]), pairs[0][0].dtype
    widths = [left.shape[1] * right.shape[1] for left, right in pairs]
    sums = np.empty((rows, sum(widths)), dtype)
    for (left, right), width, end in zip(pairs, widths, itertools.accumulate(widths), strict=True):
        target = sums[:, end - width : end]
        np.add(left[..., None], right[:, None], out=target.reshape(rows, left.shape[1], -1))
    return sums


@cache
def _splits(sizes: Sizes) -> list[tuple[Sizes, Sizes]]:
    """Every way to share groups of these sizes between two halves of the clusters."""
    shares = itertools.product(*(range(size + 1) for size in sizes))
    lefts = (left for left in shares if sum(left) == sum(sizes) // 2)
    return [(left, tuple(np.subtract(sizes, left).tolist())) for left in lefts]


def halves(scores: NDArray[Any], sizes: Sizes) -> list[Pair]:
    """Return pairs whose sums are those of every division of the clusters into these groups.

    Halving the clusters costs about one addition an arrangement, and stores none of them.
    """
    known: dict[tuple[int, Sizes], NDArray[Any]] = {}

    def pairs(first: int, sizes: Sizes) -> list[Pair]:
        middle = first + sum(sizes) // 2
        return [(sums(first, left), sums(middle, right)) for left, right in _splits(sizes)]

    def sums(first: int, sizes: Sizes) -> NDArray[Any]:
        if (first, sizes) not in known:
            count = sum(sizes)
            if max(sizes) == count:
                run = scores[:, first : first + count, sizes.index(count)]
                known[first, sizes] = run.sum(axis=1, keepdims=True, dtype=scores.dtype)
            else:
                known[first, sizes] = pair_sums(pairs(first, sizes))
        return known[first, sizes]

    result = pairs(0, sizes)
    known.clear()
    return result


def count_between(pairs: Sequence[Pair], low: Array, high: Array) -> Integers:
    """How many of each row's pair sums lie strictly between its limits, without forming them."""
    counts = np.zeros(len(low), dtype=int)
    for left, right in pairs:
        for row, ordered in enumerate(np.sort(right, axis=1)):
            below_high = ordered.searchsorted(high[row] - left[row], "left")
            up_to_low = ordered.searchsorted(low[row] - left[row], "right")
            counts[row] += np.maximum(below_high - up_to_low, 0).sum()
    return counts


class Packed:
    """Allocations with several clusters in each byte, so that one look-up adds them all."""

    def __init__(self, blocks: Iterable[Integers], count: int, clusters: int, groups: int) -> None:
        """`blocks` are (allocations, clusters), with `count` allocations in all."""
        self._per_byte = self.per_byte(groups)
        kind = np.min_scalar_type(groups - 1)
        self._codes = np.empty((math.ceil(clusters / self._per_byte), count), dtype=kind)
        done = 0
        for block in blocks:
            self._codes[:, done : done + len(block)] = self._pack(block.astype(kind), groups).T
            done += len(block)

    def _pack(self, block: Integers, groups: int) -> Integers:
        """Each byte's clusters are its digits, in base `groups`."""
        if groups == 2:
            return np.packbits(block, axis=1, bitorder="little")
        codes = block[:, :: self._per_byte].copy()
        for place in range(1, self._per_byte):
            digits = block[:, place :: self._per_byte]
            codes[:, : digits.shape[1]] += digits * groups**place
        return codes

    @staticmethod
    def per_byte(groups: int) -> int:
        return max([1, *(count for count in range(1, 9) if groups**count <= 256)])

    def sums(self, scores: Array) -> Array:
        """Add up the scores under each allocation, as (replicates, allocations)."""
        replicates, clusters, groups = scores.shape
        padded = np.zeros((len(self._codes) * self._per_byte, groups, replicates))
        padded[:clusters] = scores.transpose(1, 2, 0)
        # For each byte, the sum that each of its values stands for.
        tables = padded[:: self._per_byte]
        for place in range(1, self._per_byte):
            tables = padded[place :: self._per_byte, :, None] + tables[:, None]
            tables = tables.reshape(len(self._codes), -1, replicates)
        sums = np.zeros((self._codes.shape[1], replicates))
        for table, codes in zip(tables, self._codes, strict=True):
            sums += table.take(codes, axis=0)
        return np.ascontiguousarray(sums.T)
