"""The sentences and tables about a power study or a draw, from what its `to_dict` gives."""

from typing import Any, TypeAlias

from crtnd.text import big, figures, listing, plural

Record: TypeAlias = dict[str, Any]


def how_drawn(draw: Record) -> str:
    settings = draw["settings"]
    scope = "all" if draw["enumerated"] else "a random sample of"
    candidates = f"{scope} {plural(draw['scored'], 'allocation')}"
    drew = f"Seed {settings['seed']} drew number {draw['drawn']:,}"
    sentences = []
    if limits := settings.get("limit"):
        met = draw["within_limits"]
        sentences.append(f"Of {candidates}, {met:,} are within the limits {listing(limits)}.")
        candidates = "these"
    if settings["balance"]:
        sentences.append(
            f"Scored {candidates} for balance on {listing(settings['balance'])}, and kept the best "
            f"{big(draw['kept'])} (scores up to {figures(draw['cutoff'])})."
        )
        drew += f", which scores {figures(draw['score'])}"
    if not sentences:
        within = f" within the strata of {settings['strata']}" if settings["strata"] else ""
        sentences.append(f"Listed {candidates}{within}, with nothing to balance.")
    return " ".join([*sentences, f"{drew}."])


def assignment(draw: Record) -> list[str]:
    """The clusters of each arm, or of each start."""
    steps = draw["settings"].get("steps")
    labels: dict[int | None, str] = {1: "Treated", 0: "Control"}
    if steps:
        labels = {period: f"From period {period}" for period in range(1, len(steps) + 1)}
        labels[None] = "Never treated"
    groups: dict[str, list[str]] = {label: [] for label in labels.values()}
    for row in draw["assignment"]:
        groups[labels[row["start" if steps else "treated"]]].append(row["cluster"])
    return [f"{label}: {', '.join(names)}" for label, names in groups.items() if names]
