"""Run simulations in chunks. A chunk's data depend on the seed and its index alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from crtnd.core.batch import Batch, Cause, Estimates, NoEstimate, Wanted
from crtnd.core.designs import Design, Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.groups import fit_in_groups, kept_first
from crtnd.core.linalg import Mask, total
from crtnd.core.methods import Method, methods_for
from crtnd.errors import refusal
from crtnd.simulation.performance import Tally
from crtnd.simulation.pools import Pool
from crtnd.simulation.scenarios import Scenario

# Changing this changes which data sets a seed gives.
CHUNK_CELLS = 24_000
# An exact test inside a simulation enumerates small designs, and samples larger ones.
EXACT_DRAWS, EXACT_LIMIT = 999, 2_000
AT_TRUTH = " at truth"
EMPTY_ARM = Cause("empty_arm")
EMPTY_CLUSTER = Cause("empty_cluster")


@dataclass(frozen=True)
class Experiment:
    """Methods to fit to one scenario's data sets.

    A method name ending in `AT_TRUTH` is told the true effect. The zero correction goes only to
    data sets that have a zero count. A parallel trial leaves out a cluster with no tests, as an
    analysis does; in a restricted design, the exact score tests keep it with no residual.
    Experiments with the same `stream` share random numbers. For parallel arms with periods,
    `pooled` is the design without them: only the exact score tests keep the periods apart.
    """

    scenario: Scenario
    methods: tuple[str, ...]
    replicates: int
    seed: int
    stream: int = 0
    level: float = 0.95
    zero_correction: float = 0.0
    wanted: Wanted = "interval"
    pooled: Design | None = None

    @property
    def truth(self) -> float:
        return math.log(self.scenario.relative_risk)

    @property
    def chunk_size(self) -> int:
        return max(1, CHUNK_CELLS // math.prod(self.scenario.design.shape))

    @property
    def chunks(self) -> int:
        return math.ceil(self.replicates / self.chunk_size)

    def replicates_in(self, index: int) -> int:
        return min(self.chunk_size, self.replicates - index * self.chunk_size)

    def fit_chunk(self, index: int) -> tuple[dict[str, Estimates], int]:
        """Return each method's fits, and the number of data sets with a zero count."""
        rng = np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(self.stream, index))
        )
        batch = self.scenario.draw(self.replicates_in(index), rng)
        randomization = Randomization(
            self.scenario.design, int(rng.integers(2**63)), EXACT_DRAWS, EXACT_LIMIT
        )
        fits = {name: self._fit(name, batch, randomization) for name in self.methods}
        counted = batch if self.pooled is None else _over_all_periods(batch)
        return fits, int(counted.has_zero_cell.sum())

    def _fit(self, name: str, batch: Batch, randomization: Randomization) -> Estimates:
        is_wedge = batch.has_periods and self.pooled is None
        method = methods_for(wedge=is_wedge)[name.removesuffix(AT_TRUTH)]
        if self.pooled is not None and not method.uses_every_cell:
            batch = _over_all_periods(batch)
            randomization = replace(randomization, design=self.pooled)
        truth = self.truth if name.endswith(AT_TRUTH) else None

        def fit(batch: Batch, randomization: Randomization) -> Estimates:
            if self.zero_correction and method.needs_log_contrast:
                amounts = np.where(batch.has_zero_cell, self.zero_correction, 0.0)
                batch = batch.plus(
                    amounts[:, None, None] if batch.has_periods else amounts[:, None]
                )
            return method.fit(batch, self.level, randomization, truth=truth, wanted=self.wanted)

        is_restricted = randomization.design.name != "complete"
        takes_empty = method.is_score_test or (method.uses_every_cell and is_restricted)
        if batch.has_periods or takes_empty or batch.observed.all():
            return fit(batch, randomization)

        def fit_group(members: Mask) -> Estimates:
            return fit(*_without_empty_clusters(batch.select(members), randomization, method))

        arms = [batch.observed & (batch.treated == arm) for arm in (0, 1)]
        return fit_in_groups(np.sum(arms, axis=-1).T, fit_group)


def _over_all_periods(batch: Batch) -> Batch:
    positives, negatives = total(batch.positives), total(batch.negatives)
    return replace(batch, positives=positives, negatives=negatives, treated=batch.treated[..., 0])


def _without_empty_clusters(
    batch: Batch, randomization: Randomization, method: Method
) -> tuple[Batch, Randomization]:
    """Keep the observed clusters and their design, for replicates with as many in each arm."""
    if batch.observed.all():
        return batch, randomization
    if method.exact is not None and randomization.design.name != "complete":
        raise NoEstimate(EMPTY_CLUSTER)
    cells = np.arange(len(batch))[:, None], kept_first(batch.observed)
    covariates = batch.covariates
    if covariates is not None:
        covariates = np.broadcast_to(covariates, (len(batch), *covariates.shape[1:]))[cells]
    dose = None if batch.dose is None else batch.dose[cells]
    kept = Batch(
        batch.positives[cells], batch.negatives[cells], batch.treated[cells], covariates, dose
    )
    if min(kept.arm_sizes) == 0:
        raise NoEstimate(EMPTY_ARM)
    return kept, replace(
        randomization, design=Shuffled.complete(kept.n_clusters, kept.arm_sizes[0])
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from giving a chunk's freed arrays back to the system, to fetch them again.

    It keeps up to twice the largest block that has been freed. This one is never touched.
    """
    np.empty(2**24, dtype=np.uint8)


def _tally_chunk(task: tuple[Experiment, int]) -> dict[str, Tally]:
    experiment, index = task
    _keep_freed_memory()
    # One BLAS thread everywhere, so that rounding does not depend on where a chunk runs.
    with _thread_pools().limit(limits=1):
        fits, zeros = experiment.fit_chunk(index)
    return {
        name: Tally.of(fit, experiment.truth, experiment.level, zeros) for name, fit in fits.items()
    }


def _check_count(chunk: dict[str, Tally], count: int) -> None:
    for tally in chunk.values():
        if tally.replicates != count:
            raise refusal(
                "worker_miscounted",
                f"A worker was given {count:,} data sets and returned {tally.replicates:,}. "
                "Install this machine's copy of crtnd on every worker, restart the workers, and "
                "run again.",
            )


def run(
    experiments: Sequence[Experiment], pool: Pool = map, *, progress: bool = False
) -> list[dict[str, Tally]]:
    """Return each experiment's tallies by method, merged in chunk order whatever the pool."""

    def tasks() -> Iterator[tuple[Experiment, int]]:
        return ((each, index) for each in experiments for index in range(each.chunks))

    results, totals = pool(_tally_chunk, tasks()), []
    size = sum(experiment.replicates for experiment in experiments)
    with tqdm(total=size, unit=" data sets", disable=not progress, mininterval=0.5) as bar:
        for experiment in experiments:
            so_far = dict.fromkeys(experiment.methods, Tally())
            for index in range(experiment.chunks):
                chunk, count = next(results), experiment.replicates_in(index)
                _check_count(chunk, count)
                so_far = {name: so_far[name] + chunk[name] for name in so_far}
                bar.update(count)
            totals.append(so_far)
    return totals
