"""The paper's Figures 1 and 2."""

from typing import Any

from matplotlib.figure import Figure

from ..report import plotting
from .parameters import ACTIVATIONS, DEMANDS

_LINES = dict(zip(ACTIVATIONS, ("o-", "s--", "^:"), strict=True))
_TITLES = {"cost": "Figure 1: total cost", "splits": "Figure 2: number of splits"}


def draw(summary: list[dict[str, Any]], measure: str) -> str:
    with plotting.style():
        figure = Figure(figsize=(9, 4.5))
        axes = figure.add_axes((0.08, 0.12, 0.64, 0.79))
        for n, demand in enumerate(DEMANDS):
            for activation, line in _LINES.items():
                rows = [
                    r for r in summary if (r["demand"], r["activation"]) == (demand, activation)
                ]
                services = [row["services"] for row in rows]
                mean, low, high = (
                    [r[f"{measure}_{k}"] for r in rows] for k in ("mean", "low", "high")
                )
                shade = plotting.colour(n)
                axes.plot(
                    services, mean, line, color=shade, markersize=4, label=f"{demand}, {activation}"
                )
                axes.fill_between(services, low, high, color=shade, alpha=0.25, linewidth=0)
        axes.set(xlabel="services", ylabel=measure, xticks=services)
        axes.set_title(f"{_TITLES[measure]} (means, with 95% confidence bands)")
        axes.legend(title="demands, activation cost", loc="upper left", bbox_to_anchor=(1.02, 1))
        return plotting.svg(figure)
