"""Run simulations in chunks. A chunk's data depend on the seed and its index alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from crtnd.core.batch import Estimates
from crtnd.core.exact import Randomization
from crtnd.core.methods import methods_for
from crtnd.simulation.performance import Tally
from crtnd.simulation.pools import Pool
from crtnd.simulation.scenarios import Scenario

# Changing this changes which data sets a seed gives.
CHUNK_CELLS = 24_000
# An exact test inside a simulation enumerates small designs, and samples larger ones.
EXACT_DRAWS, EXACT_LIMIT = 999, 2_000
AT_TRUTH = " at truth"


@dataclass(frozen=True)
class Experiment:
    """Methods to fit to one scenario's data sets.

    A method name ending in `AT_TRUTH` is told the true effect. The zero correction goes only to
    data sets that have a zero cell. Experiments with the same `stream` share random numbers.
    """

    scenario: Scenario
    methods: tuple[str, ...]
    replicates: int
    seed: int
    stream: int = 0
    level: float = 0.95
    zero_correction: float = 0.0

    @property
    def truth(self) -> float:
        return math.log(self.scenario.relative_risk)

    @property
    def chunk_size(self) -> int:
        return max(1, CHUNK_CELLS // math.prod(self.scenario.design.shape))

    @property
    def chunks(self) -> int:
        return -(-self.replicates // self.chunk_size)

    def fit_chunk(self, index: int) -> tuple[dict[str, Estimates], int]:
        """Each method's fits, and the number of data sets with a zero cell."""
        rng = np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(self.stream, index))
        )
        count = min(self.chunk_size, self.replicates - index * self.chunk_size)
        batch = corrected = self.scenario.draw(count, rng)
        if self.zero_correction:
            amounts = np.where(batch.has_zero_cell, self.zero_correction, 0.0)
            corrected = batch.plus(amounts.reshape(-1, *[1] * (batch.positives.ndim - 1)))
        plan = Randomization(
            self.scenario.design, int(rng.integers(2**63)), EXACT_DRAWS, EXACT_LIMIT
        )
        fits = {}
        for name in self.methods:
            method = methods_for(wedge=batch.is_wedge)[name.removesuffix(AT_TRUTH)]
            fits[name] = method.fit(
                corrected if method.needs_log_contrast else batch,
                self.level,
                plan,
                truth=self.truth if name.endswith(AT_TRUTH) else None,
            )
        return fits, int(batch.has_zero_cell.sum())


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _tally_chunk(task: tuple[Experiment, int]) -> dict[str, Tally]:
    experiment, index = task
    # One BLAS thread everywhere, so that rounding does not depend on where a chunk runs.
    with _thread_pools().limit(limits=1):
        fits, zeros = experiment.fit_chunk(index)
    return {
        name: Tally.of(fit, experiment.truth, experiment.level, zeros) for name, fit in fits.items()
    }


def run(
    experiments: Sequence[Experiment], pool: Pool = map, *, progress: bool = False
) -> list[dict[str, Tally]]:
    """Each experiment's tallies by method, merged in chunk order whatever the pool."""

    def tasks() -> Iterator[tuple[Experiment, int]]:
        return ((each, index) for each in experiments for index in range(each.chunks))

    results, totals = pool(_tally_chunk, tasks()), []
    size = sum(experiment.replicates for experiment in experiments)
    with tqdm(total=size, unit=" data sets", disable=not progress, mininterval=0.5) as bar:
        for experiment in experiments:
            total = dict.fromkeys(experiment.methods, Tally())
            for _ in range(experiment.chunks):
                chunk = next(results)
                total = {name: total[name] + chunk[name] for name in total}
                bar.update(chunk[experiment.methods[0]].replicates)
            totals.append(total)
    return totals
