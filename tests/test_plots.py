import numpy as np
import pandas as pd
import pytest
from helpers import contrasts, parallel, wedge

import crtnd
from crtnd import plots
from crtnd.notebook import leave_one_out
from crtnd.plots import charts


@pytest.fixture(scope="module")
def figures():
    table = parallel().assign(severe=lambda t: t["test_positive"] // 3, zone=["a", "b"] * 6)
    one = crtnd.analyze(table, dose="dose", endpoints="severe", subgroups="zone")
    other = crtnd.analyze(wedge())
    power = crtnd.power(table, relative_risk=0.5, cases="50,90", replicates=20, target_power=None)
    arguments = {
        "rollout": [other.trial],
        "period_contrasts": [other],
        "by_exposure": [other],
        "leave_one_out": [one, leave_one_out(one)],
        "power_curves": [power.to_frame(), 0.8],
    }
    return {name: getattr(plots, name)(*arguments.get(name, [one])) for name in plots.__all__}


@pytest.mark.parametrize("name", plots.__all__)
def test_plot_is_labelled_and_saves(figures, name, tmp_path):
    axes = figures[name].axes[0]
    assert axes.get_xlabel() or axes.texts or figures[name].get_supxlabel()
    assert axes.get_ylabel() or axes.texts
    figures[name].savefig(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_points_are_the_clusters_log_contrasts(figures):
    dots = [line for line in figures["log_contrasts"].axes[0].lines if line.get_ls() == "None"]
    drawn = np.concatenate([line.get_xdata() for line in dots])
    assert np.sort(drawn) == pytest.approx(np.sort(contrasts(parallel())))


def test_dollar_signs_in_a_name_are_not_math():
    names = ["$x_1$", r"$\nonsense$", "#h", "<script>", "=1+1", "Cần Thơ"]
    figure = plots.log_contrasts(crtnd.analyze(parallel(0, 6).assign(cluster=names)))
    figure.draw_without_rendering()
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert sorted(labels) == sorted(name.replace("$", r"\$") for name in names)


def test_long_legend_stays_inside_the_figure():
    frame = pd.DataFrame(
        {f"A series with a rather long name, number {i}": [0, i] for i in range(3)}
    )
    figure = charts.lines(frame, "x", "y")
    (legend,) = figure.legends
    assert legend.get_window_extent().width <= figure.bbox.width


def test_plot_for_the_other_design_says_which_to_use():
    with pytest.raises(crtnd.InputError, match="Use rollout"):
        plots.log_contrasts(crtnd.analyze(wedge()))
