"""Simulate a planned trial at points of effect and size, and solve for one of them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from tqdm import tqdm

from crtnd.core.batch import Wanted
from crtnd.options.planning import PowerOptions
from crtnd.planning import search
from crtnd.planning.assumptions import Assumptions
from crtnd.planning.populations import Estimated
from crtnd.simulation.performance import Tally
from crtnd.simulation.pools import Pool
from crtnd.simulation.runner import Experiment, run

FEWEST_FOR_BIAS = 200


class Point(NamedTuple):
    """What power depends on. The one that is being solved for may be None."""

    relative_risk: Any
    cases: Any
    clusters: Any

    def at(self, name: str, value: float | None) -> "Point":
        return self._replace(**{name: value})


# A method at a point.
Row = tuple[Point, str]


class Job(NamedTuple):
    """A run of simulated trials, which several methods may share. `cv` replaces the estimate."""

    point: Point
    replicates: int
    wanted: Wanted = "test"
    cv: float | None = None


def points(asked: PowerOptions, assumed: Assumptions) -> list[Point]:
    sizes = [int(n) if float(n).is_integer() else n for n in asked.cases or asked.observed_cases]
    clusters = asked.clusters or (assumed.arms.clusters,)
    # An axis that is solved for may have no values.
    axes = [axis or (None,) for axis in (asked.relative_risk, sizes, clusters)]
    return [Point(*each) for each in itertools.product(*axes)]


@dataclass(frozen=True, eq=False)
class Study:
    """Every job has the same seed, so that a row does not depend on the others."""

    asked: PowerOptions
    assumed: Assumptions
    pool: Pool = map
    progress: bool = False
    power_only: bool = False
    _done: dict[tuple[Job, str], Tally] = field(default_factory=dict)

    def _experiment(self, job: Job, methods: Iterable[str]) -> Experiment:
        asked, trial, point = self.asked, self.assumed.trial, job.point
        design = self.assumed.arms.design(point.clusters)
        trial = replace(trial, design=design, relative_risk=point.relative_risk, cases=point.cases)
        if job.cv is not None and isinstance(trial.population, Estimated):
            trial = replace(trial, population=replace(trial.population, cv=job.cv))
        return Experiment(
            trial,
            tuple(methods),
            job.replicates,
            asked.seed,
            level=asked.level,
            zero_correction=asked.zero_correction or 0.0,
            wanted=job.wanted,
        )

    def _run(self, parts: Iterable[tuple[Job, str]], *, progress: bool = False) -> None:
        methods: dict[Job, list[str]] = {}
        for job, name in dict.fromkeys(parts):
            if (job, name) not in self._done:
                methods.setdefault(job, []).append(name)
        experiments = [self._experiment(job, names) for job, names in methods.items()]
        found = run(experiments, self.pool, progress=progress and bool(experiments))
        for job, tallies in zip(methods, found, strict=True):
            self._done.update({(job, name): tally for name, tally in tallies.items()})

    def bias_replicates(self, name: str) -> int:
        """An exact score test's estimate costs many times its p-value, so fewer trials get one."""
        replicates = self.asked.replicates
        is_costly = any(each.name == name and each.uses_every_cell for each in self.assumed.methods)
        return min(replicates, max(replicates // 10, FEWEST_FOR_BIAS)) if is_costly else replicates

    def _jobs(self, row: Row) -> dict[str, Job]:
        (point, name), replicates = row, self.asked.replicates
        if self.power_only:
            null = point.at("relative_risk", 1.0)
            return {"power": Job(point, replicates), "no_effect": Job(null, replicates)}
        bias = Job(point, self.bias_replicates(name), "estimate")
        jobs = {"power": bias if bias.replicates == replicates else Job(point, replicates)}
        jobs["bias"] = bias
        # No effect is simulated even if it is not to be shown, to count the false alarms.
        jobs["no_effect"] = jobs["power"]._replace(point=point.at("relative_risk", 1.0))
        for end in ("cv_low", "cv_high"):
            if point.relative_risk != 1 and (cv := self.assumed.variation[end]) is not None:
                jobs[end] = Job(point, replicates, cv=cv)
        return jobs

    def table(self, rows: Iterable[Row]) -> dict[Row, dict[str, Tally]]:
        """Each row's tallies: "power", "no_effect", and any "bias", "cv_low" and "cv_high"."""
        jobs = {row: self._jobs(row) for row in rows}
        parts = ((job, row[1]) for row in jobs for job in jobs[row].values())
        self._run(parts, progress=self.progress)
        return {
            row: {purpose: self._done[job, row[1]] for purpose, job in jobs[row].items()}
            for row in jobs
        }

    def tally(self, row: Row, replicates: int) -> Tally:
        part = Job(row[0], replicates), row[1]
        self._run([part])
        return self._done[part]

    def _scale(self) -> search.Scale:
        if self.asked.solve == "cases":
            return search.cases_scale()
        if self.asked.solve == "clusters":
            return search.clusters_scale(self.assumed.arms.unit)
        effects = [risk for risk in self.asked.relative_risk or () if risk != 1]
        return search.effect_scale(harmful=min(effects, default=0) > 1)

    def _simulate(self, row: Row, bar: Any, value: float, replicates: int) -> Tally:
        (point, name), unknown = row, self.asked.solve
        bar.set_postfix_str(f"{name} at {value:,}")
        return self.tally((point.at(unknown, value), name), replicates)

    def solve(
        self, rows: Sequence[Row], table: dict[Row, dict[str, Tally]]
    ) -> tuple[dict[Row, search.Found], dict[Row, Tally]]:
        """For each row without its unknown: the answer, and the tally with cases unlimited."""
        unknown, target, scale = self.asked.solve, self.asked.target_power, self._scale()
        if target is None:
            return {}, {}
        open_rows = dict.fromkeys((point.at(unknown, None), name) for point, name in rows)
        questions = [row for row in open_rows if row[0].relative_risk != 1]
        answers, ceilings = {}, {}
        label = f"Solving for {unknown.replace('_', ' ')}"
        shown = self.progress and bool(questions)
        for row in (bar := tqdm(questions, label, unit=" searches", disable=not shown)):
            one = search.Search(scale, partial(self._simulate, row, bar), self.asked.replicates)
            for (point, name), tallies in table.items():
                step = scale.step(getattr(point, unknown))
                if (point.at(unknown, None), name) == row and step > 0:
                    one.known[step] = tallies["power"]
            if unknown == "cases":
                ceilings[row] = self._simulate(row, bar, scale.most, self.asked.replicates)
                largest = max(one.known, default=math.inf)
                # Noise may leave the ceiling short of a target that the largest row reaches.
                if largest > scale.most or search.share_rejected(one.known[largest]) < target:
                    one.known[scale.most] = ceilings[row]
            answers[row] = one.find(target)
        return answers, ceilings
