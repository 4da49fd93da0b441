"""Matplotlib, set up so that names stay text."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart, and then some of Tol's.
COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
    "#117733",
    "#882255",
    "#999933",
    "#44aa99",
    "#ee99aa",
)
# Links are drawn in ink, and where they must be told apart, in shades that no service has.
INK, FAINT, GREY = "#1c2026", "#e4e7eb", "#8a929c"
_LINK_SHADES = ("#2d2a5e", "#c9c4ee", "#6a62b8", "#4a4f57", "#9d96da", "#c3c8cf")
WIDTH = 4.7  # inches: narrow, so that the text is still legible at a phone's width
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "sia-testbed",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_LONGEST_LABEL = 22


@contextlib.contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The reader's browser supplies the glyphs.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def link_shade(index: int) -> str:
    return _LINK_SHADES[index % len(_LINK_SHADES)]


def panel(figure: Figure, top: float, height: float, left: float = 0.1, right: float = 0.1) -> Any:
    """Axes by inches from the figure's top and sides: quicker than any automatic layout."""
    wide, high = figure.get_size_inches()
    return figure.add_axes(
        (left / wide, 1 - (top + height) / high, (wide - left - right) / wide, height / high)
    )


def caption(figure: Figure, top: float, text: str, left: float = 0.1, **style: Any) -> None:
    wide, high = figure.get_size_inches()
    figure.text(left / wide, 1 - top / high, text, va="top", **style)


def key(figure: Figure, top: float, entries: list[tuple[str, Any]]) -> None:
    """A legend of (label, handle); it takes `key_height`."""
    # The space keeps Matplotlib from hiding a name that starts with an underscore.
    labels, handles = [f" {short(label, 24)}" for label, _ in entries], [h for _, h in entries]
    corner = 0, 1 - top / figure.get_size_inches()[1]
    spacing = {"handletextpad": 0.2, "columnspacing": 1, "handlelength": 1.6, "labelspacing": 0.35}
    if entries:
        figure.legend(
            handles,
            labels,
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=_columns(entries),
            fontsize=9,
            **spacing,
        )


def key_height(entries: list[tuple[str, Any]]) -> float:
    return 0.18 * math.ceil(len(entries) / _columns(entries)) + 0.2


def _columns(entries: list[tuple[str, Any]]) -> int:
    return 3 if all(len(label) <= 13 for label, _ in entries) else 2


def short(name: str, longest: int = _LONGEST_LABEL) -> str:
    return name if len(name) <= longest else f"{name[: longest - 1]}…"


def svg(figure: Figure) -> str:
    text = io.StringIO()
    FigureCanvasSVG(figure).print_svg(
        text, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return text.getvalue()[text.getvalue().index("<svg") :]
