"""The figures of a report."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from . import tables
from .plotting import colour, short
from .tables import Document

_WIDTH = 9
_MOST_SERVICES, _MOST_BARS, _MOST_LINES, _MOST_MARKS = 12, 24, 8, 12


def _links(result: Document) -> list[str]:
    return list(dict.fromkeys(link["link"] for link in result["links"]))


def _largest(amounts: dict[str, float], count: int) -> list[str]:
    """In their own order."""
    kept = sorted(amounts, key=lambda name: -amounts[name])[:count]
    return [name for name in amounts if name in kept]


def gateway(result: Document) -> Figure:
    """Services on the left and uplinks on the right, joined by bands as wide as the shares."""
    links, totals = _links(result), dict[str, float]()
    for share in result["plan"]["shares"]:
        totals[share["service"]] = totals.get(share["service"], 0) + share["mbit"]
    named = _largest(totals, _MOST_SERVICES)
    services = [short(name) for name in named]
    if len(totals) > len(named):
        services.append(f"{len(totals) - len(named)} others")
    mbit = np.zeros((len(services), len(links)))
    for share in result["plan"]["shares"]:
        row = named.index(share["service"]) if share["service"] in named else -1
        mbit[row, links.index(share["link"])] += share["mbit"]

    rows = max(*mbit.shape, 2)
    figure = Figure(figsize=(_WIDTH, 1.6 + 0.42 * rows))
    axes = figure.add_axes((0, 0.02, 1, 0.96), xlim=(-0.55, 1.55))
    axes.set_axis_off()
    gap = (mbit.sum() or 1) * 0.42 / 1.6
    widths = np.where(mbit > 0, np.maximum(mbit, gap / 25), 0)
    tops = []
    for x, labels, axis in ((0, services, 1), (1, [short(name) for name in links], 0)):
        sizes = widths.sum(axis=axis)
        top = np.cumsum(sizes + gap) - sizes - gap / 2 - (sizes + gap).sum() / 2
        tops.append(top)
        for n, label in enumerate(labels):
            box = (x - 0.02 * (1 - x), top[n]), 0.02, max(sizes[n], gap / 25)
            axes.add_patch(Rectangle(*box, color=colour(n) if x else "#333"))
            text = f"{label}\n{mbit.sum(axis=axis)[n]:.4g} Mbit/s"
            axes.text(
                x * 1.08 - 0.04, top[n] + sizes[n] / 2, text, ha=("right", "left")[x], va="center"
            )
    along = np.linspace(0, 1, 40)
    for j, i in zip(*np.nonzero(widths), strict=True):
        left, right = tops[0][j] + widths[j, :i].sum(), tops[1][i] + widths[:j, i].sum()
        edge = left + (right - left) * along**2 * (3 - 2 * along)
        axes.fill_between(
            along, edge, edge + widths[j, i], color=colour(i), alpha=0.45, linewidth=0
        )
    reach = (widths.sum() + gap * rows) / 2
    axes.set_ylim(reach, -reach)
    return figure


def shares(result: Document) -> Figure:
    rows = tables.visible_shares(result)
    kept = sorted(rows, key=lambda s: (s["verdict"] == "pass", -s["predicted_mbit"]))[:_MOST_BARS]
    rows = [row for row in rows if row in kept]
    height = 1 + 0.36 * max(len(rows), 1)
    figure = Figure(figsize=(_WIDTH, height))
    axes = figure.add_axes((0.36, 0.5 / height, 0.6, 1 - 0.85 / height))
    for key, offset, shade in (("predicted", -0.19, "#b8bec6"), ("measured", 0.19, colour(0))):
        axes.barh(
            np.arange(len(rows)) + offset,
            [s[f"{key}_mbit"] for s in rows],
            0.36,
            color=shade,
            label=key,
        )
    labels = [f"{short(s['service'])} {s['direction']}, {short(s['link'])}" for s in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.invert_yaxis()
    axes.set_xlabel("Mbit/s")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
    return figure


def rates(result: Document) -> Figure:
    series = result["series"]
    figure = Figure(figsize=(_WIDTH, 5))
    for key, bottom in (("link", 0.55), ("service", 0.1)):
        axes = figure.add_axes((0.08, bottom, 0.68, 0.36), xlim=(0, result["settings"]["duration"]))
        names = _links(result) if key == "link" else [s["service"] for s in result["services"]]
        lines = {name: np.zeros(len(series["time"])) for name in names}
        for share in series["shares"]:
            lines[share[key]] += share["mbit"]
        shown = _largest({name: line.sum() for name, line in lines.items()}, _MOST_LINES)
        drawn = [
            axes.plot(series["time"], lines[n], color=colour(list(lines).index(n)))[0]
            for n in shown
        ]
        # The space keeps Matplotlib from hiding a name that starts with an underscore.
        axes.legend(
            drawn, [f" {short(name)}" for name in shown], loc="upper left", bbox_to_anchor=(1, 1)
        )
        axes.set_ylabel(f"Mbit/s by {key}")
        axes.set_ylim(0, max(line.max() for line in lines.values()) * 1.1 or 1)
        axes.axvspan(0, result["settings"]["warm_up"], color="#f0f1f3", zorder=0)
        for n, phase in enumerate(result["phases"][1:]):
            axes.axvline(phase["start"], color="#555", linestyle=":", linewidth=1)
            if key == "link" and len(result["phases"]) <= _MOST_MARKS:
                place = phase["start"], 1.03 + 0.1 * (n % 2), short(", ".join(phase["changes"]))
                axes.text(*place, transform=axes.get_xaxis_transform(), ha="center", fontsize=9)
    axes.set_xlabel("seconds (the warm-up is shaded)")
    return figure


def comparison(policies: Document) -> Figure:
    figure = Figure(figsize=(_WIDTH, 2.2))
    panels = (
        ("delivered_mbit", "delivered, Mbit/s"),
        ("rtt_ms", "round trip, ms"),
        ("cost", "measured cost"),
    )
    for n, (name, title) in enumerate(panels):
        axes = figure.add_axes((0.1 + 0.3 * n, 0.14, 0.26, 0.7))
        values = [tables.figure(result, name) or 0 for result in policies.values()]
        spreads = [r["repeats"] and r["repeats"]["summary"].get(name) for r in policies.values()]
        errors = [s["high"] - s["mean"] if s else 0 for s in spreads]
        shades = [colour(0) if policy == "sia" else "#b8bec6" for policy in policies]
        axes.barh(range(len(values)), values, xerr=errors if any(errors) else None, color=shades)
        axes.set_yticks(range(len(values)), ["" if n else policy for policy in policies])
        axes.invert_yaxis()
        axes.set_title(title, fontsize=10)
    return figure
