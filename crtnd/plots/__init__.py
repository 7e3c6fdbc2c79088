"""Plots of an analysis. Each returns a matplotlib figure, which a notebook displays as it is."""

from crtnd.plots.trial import (
    forest,
    log_contrasts,
    null_distribution,
    p_value_curve,
    period_contrasts,
    rollout,
)

__all__ = [
    "forest",
    "log_contrasts",
    "null_distribution",
    "p_value_curve",
    "period_contrasts",
    "rollout",
]
