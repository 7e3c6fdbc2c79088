"""Simulate a planned trial at points of effect and size, and solve for one of them."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from tqdm import tqdm

from crtnd.core.batch import Wanted
from crtnd.core.methods import method_named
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
# Each row's tallies, by their purpose.
Table = dict[Row, dict[str, Tally]]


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
        asked = self.asked
        arms = self.assumed.arms
        risk, cases, clusters = job.point
        design = arms.design(clusters, asked.periods)
        trial = replace(self.assumed.trial, design=design, relative_risk=risk, cases=cases)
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
            pooled=arms.design(clusters) if asked.periods and not arms.steps else None,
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
        """Return how many trials get an estimate. An exact score test's is costly, so fewer do."""
        replicates = self.asked.replicates
        is_costly = method_named(name).uses_every_cell
        return min(replicates, max(replicates // 10, FEWEST_FOR_BIAS)) if is_costly else replicates

    def may_exceed_level(self, name: str) -> bool:
        """Say whether a method's type I error must be simulated, since no theorem bounds it."""
        asked = self.asked
        changes_care = (asked.ascertainment, asked.ascertainment_cv) != (1, 0)
        is_approximate = asked.exposure_time or (asked.washout and self.assumed.arms.steps)
        return changes_care or bool(is_approximate) or method_named(name).exact is None

    def _jobs(self, row: Row) -> dict[str, Job]:
        point, name = row
        replicates = self.asked.replicates
        jobs = {"power": Job(point, replicates)}
        if not self.power_only:
            jobs["bias"] = Job(point, self.bias_replicates(name), "estimate")
            if jobs["bias"].replicates == replicates:
                jobs["power"] = jobs["bias"]
            for end in ("cv_low", "cv_high"):
                if point.relative_risk != 1 and (cv := self.assumed.variation[end]) is not None:
                    jobs[end] = Job(point, replicates, cv=cv)
        if self.may_exceed_level(name):
            jobs["no_effect"] = jobs["power"]._replace(point=point.at("relative_risk", 1.0))
        return jobs

    def table(self, rows: Iterable[Row]) -> Table:
        """Simulate each row's "power", and any "no_effect", "bias", "cv_low" and "cv_high"."""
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

    def _search(self, question: Row, table: Table, target: float) -> search.Asking[search.Found]:
        """Begin the search for one question, from the rows of the table that bear on it."""
        unknown = self.asked.solve
        one = search.Search(self._scale(), self.asked.replicates)
        for (point, name), tallies in table.items():
            step = one.scale.step(getattr(point, unknown))
            if (point.at(unknown, None), name) == question and step > 0:
                one.known[step] = tallies["power"]
        return one.find(target)

    def solve(self, rows: Sequence[Row], table: Table) -> dict[Row, search.Found]:
        """Solve each row for the unknown.

        The searches advance together, so that they share trials and keep every worker busy.
        """
        unknown = self.asked.solve
        target = self.asked.target_power
        if target is None:
            return {}
        open_rows = dict.fromkeys((point.at(unknown, None), name) for point, name in rows)
        questions = [row for row in open_rows if row[0].relative_risk != 1]
        searches = {row: self._search(row, table, target) for row in questions}
        answers: dict[Row, search.Found] = {}
        waiting: dict[Row, tuple[Job, str]] = {}
        label = f"Solving for {unknown.replace('_', ' ')}"
        is_shown = self.progress and bool(questions)
        with tqdm(desc=label, total=len(questions), unit=" searches", disable=not is_shown) as bar:
            while searches:
                for row, asking in list(searches.items()):
                    tally: Any = self._done[waiting.pop(row)] if row in waiting else None
                    try:
                        value, replicates = asking.send(tally)
                        waiting[row] = Job(row[0].at(unknown, value), replicates), row[1]
                        bar.set_postfix_str(f"{row[1]} at {value:,}", refresh=False)
                    except StopIteration as finished:
                        answers[row] = finished.value
                        del searches[row]
                        bar.update()
                bar.refresh()
                self._run(waiting.values())
        return {row: answers[row] for row in questions}
