"""Time crtnd beside lme4, geepack and SciPy, in one run: python benchmarks/run.py [PART...].

The parts are fits, exact, workers and reading. `fits` needs Rscript with lme4 and geepack.
"""

import io
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import permutation_test
from threadpoolctl import threadpool_limits

import crtnd
from crtnd.core.batch import Batch
from crtnd.core.methods import methods_for
from crtnd.simulation import scenarios
from crtnd.simulation.runner import CHUNK_CELLS

HERE = Path(__file__).parent


def seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """The median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def command(*arguments: object) -> tuple[float, float]:
    """Wall seconds of a crtnd command, and the peak megabytes of its largest process."""
    # A small launcher, since a child's peak starts from the size of the process that forked it.
    launcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", launcher, sys.executable, "-m", "crtnd", *map(str, arguments)]
    start = time.perf_counter()
    peak = int(subprocess.check_output(line))
    return time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def long_form(batch: Batch, count: int) -> pd.DataFrame:
    shape = batch.positives[:count].shape
    index = dict(zip(("replicate", "cluster", "period"), np.indices(shape), strict=False))
    cells = index | {"y": batch.positives, "z": batch.negatives, "treated": batch.treated}
    if batch.covariates is not None:
        cells["x"] = np.broadcast_to(batch.covariates[..., 0], shape)
    keep = (..., batch.mixed_periods) if batch.is_wedge else ...
    return pd.DataFrame({name: values[:count][keep].ravel() for name, values in cells.items()})


def compare_fit(name: str, scenario: scenarios.PaperScenario, in_r: int) -> None:
    size = CHUNK_CELLS // scenario.positives.size
    drawn = replace(scenario, relative_risk=0.6).draw(size, np.random.default_rng(0))
    # Whole counts, on which both sides fit the same likelihood.
    batch = replace(drawn, positives=np.ceil(drawn.positives), negatives=np.ceil(drawn.negatives))
    method = methods_for(wedge=batch.is_wedge)[name.split("_")[1]]
    with tempfile.TemporaryDirectory() as folder:
        long_form(batch, in_r).to_csv(path := Path(folder) / "sets.csv", index=False)
        one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        output = subprocess.check_output(["Rscript", HERE / "fits.R", name, path], env=one_core)
    times, estimates, std_errors = np.loadtxt(io.BytesIO(output), unpack=True)
    ours, fits = seconds(lambda: method.fit(replace(batch)), 25) / size, method.fit(batch)
    assert fits.std_error is not None
    gaps = np.abs(fits.estimate[:in_r] - estimates)
    ratios = np.abs(fits.std_error[:in_r] / std_errors - 1)
    print(
        f"{name}: crtnd {ours * 1e6:.1f} µs a fit, R {np.median(times) * 1e3:.1f} ms, ratio "
        f"{np.median(times) / ours:,.0f}. Over {in_r} data sets the estimates differ by at most "
        f"{gaps.max():.0e}, and the SEs by {np.median(ratios):.2%} (median), {ratios.max():.2%} "
        f"(most). {np.sum(~fits.answered)} of {size} fits failed."
    )


def fits() -> None:
    if not shutil.which("Rscript"):
        print("fits: skipped. It needs R (on Debian: apt install r-cran-lme4 r-cran-geepack).")
        return
    compare_fit("parallel_glmm", scenarios.parallel(), 200)
    compare_fit("wedge_glmm", scenarios.stepped_wedge(), 30)
    compare_fit("parallel_gee", scenarios.parallel(), 1000)


def exact() -> None:
    path = crtnd.data_file("awed_clusters.csv")
    trial, table = crtnd.read_trial(path), pd.read_csv(path)
    values = np.log(table.test_positive / table.test_negative).to_numpy()
    arms = values[table.treated == 1], values[table.treated == 0]

    def difference(treated: np.ndarray, control: np.ndarray, axis: int) -> np.ndarray:
        return treated.mean(axis=axis) - control.mean(axis=axis)

    ours = seconds(lambda: crtnd.analyze(trial, methods="log_contrast_exact"))
    theirs = seconds(
        lambda: permutation_test(
            arms, difference, n_resamples=np.inf, vectorized=True, batch=50_000
        ),
        repeats=3,
    )
    _, peak = command("analyze", path, "--methods", "log_contrast_exact")
    print(
        f"exact: crtnd {ours:.3f} s for the p-value and interval, SciPy {theirs:.1f} s for the "
        f"p-value, ratio {theirs / ours:.0f}. The whole command peaks at {peak:.0f} MB."
    )


def workers() -> None:
    figure = ("simulate", "parallel", "--relative-risk", 0.6, "--ascertainment-draws", 100)
    (one, peak_one), (two, peak_two) = (command(*figure, "--workers", count) for count in (1, 2))
    _, peak_tenth = command(*figure, "--workers", 1, "--replicates", 1000)
    print(
        f"workers: Figure 1 takes {one:.1f} s on one worker and {two:.1f} s on two, ratio "
        f"{one / two:.2f}. Peak {peak_one:.0f} MB and {peak_two:.0f} MB a process; "
        f"{peak_tenth:.0f} MB with a tenth of the replicates."
    )
    for study in ("parallel", "stepped-wedge"):
        print(f"workers: the {study} table takes {command('simulate', study)[0]:.1f} s.")


def reading() -> None:
    rng, measured = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for size in (100_000, 1_000_000):
            cluster = rng.integers(200, size=size)
            rows = {
                "participant": np.arange(size),
                "cluster": cluster,
                "arm": np.where(cluster % 2, "Intervention", "Control"),
                "result": np.where(rng.random(size) < 0.1 + cluster / 4000, "positive", "negative"),
                "age": rng.uniform(3, 45, size).round(2),
            }
            pd.DataFrame(rows).to_csv(path := Path(folder) / "participants.csv", index=False)
            measured.append(command("analyze", path, "--covariates", "age"))
    (small, _), (large, peak) = measured
    print(
        f"reading: 100,000 participants in 200 clusters take {small:.1f} s, and a million "
        f"{large:.1f} s (ratio {large / small:.1f}) and {peak:.0f} MB."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fits, exact, workers, reading)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {', '.join(unknown)}. Choose from {', '.join(parts)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
