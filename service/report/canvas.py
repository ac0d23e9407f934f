"""What all figures share: their style, their size, and how they become SVG or PNG."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from epishift.service.report import ImageFormat

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, SKY, ORANGE, VERMILLION, GREEN = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73"
INK, GREY = "#1c2430", "#6b7480"
WIDE_INCHES, NARROW_INCHES = 8.2, 4.0

_STYLE: dict[str, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,  # users' dollar signs are not mathematics
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#dfe3e8",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "svg.fonttype": "none",  # text stays text, in any script that the reader's fonts have
    "svg.hashsalt": "epishift",  # the same figure gives the same bytes
    "savefig.dpi": 150,
}
# XML has no way to write these.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ufffe\uffff]")


def label(text: str, most: int) -> str:
    """A user's text, on one line of at most `most` characters."""
    text = _UNPRINTABLE.sub(" ", text)
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


@dataclass(frozen=True)
class Canvas:
    figure: Figure
    narrow: bool  # for a phone

    def height(self, inches: float) -> None:
        self.figure.set_figheight(inches)

    def legend(self, handles: list[Artist], columns: int = 3) -> None:
        """Under the axes, with the figure made taller to hold it."""
        columns = min(columns, 2) if self.narrow else columns
        if self.narrow and max(len(str(handle.get_label())) for handle in handles) > 24:
            columns = 1
        self.figure.legend(handles=handles, loc="outside lower center", ncols=columns)
        self.height(self.figure.get_figheight() + 0.2 * -(-len(handles) // columns))


def render(
    draw: Callable[[Canvas], None],
    image_format: ImageFormat,
    *,
    title: str | None = None,
    converged: bool = True,
    narrow: bool = False,
) -> bytes:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        size = (NARROW_INCHES, 2.7) if narrow else (WIDE_INCHES, 3.3)
        figure = Figure(figsize=size, layout="constrained")
        draw(Canvas(figure, narrow))
        lines = [label(title, 80)] if title else []
        if not converged:
            lines.append("Not converged: this may be wrong")
        if lines:
            colour = INK if converged else VERMILLION
            figure.suptitle("\n".join(lines), x=0.01, ha="left", weight="bold", color=colour)
            figure.set_figheight(figure.get_figheight() + 0.25 * len(lines))
        image = io.BytesIO()
        nothing = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        metadata = nothing if image_format == "svg" else {"Software": None}
        figure.savefig(image, format=image_format, metadata=metadata)
    return image.getvalue()
