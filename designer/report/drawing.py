"""Small plots for a page, as inline SVG. Titles and legends are left to the page, so that they can wrap."""

import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

INK, GREY, FAINT = "#1d2733", "#66707c", "#e3e7ec"
# Told apart by colour-blind readers too; and the markers and dashes serve on a grey printer.
COLOURS = ("#1765a8", "#d9600f", "#0b8f6b", "#b8508f", "#c99700", "#4fa8dc", "#1d2733", "#8a6a4f")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
SYMBOLS = "●■▲◆▼✚✖★"
FONT_SIZE = 11
WIDE, MIDDLING, NARROW = 400, 290, 220  # two, three or four to a row

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 16, 8, 38


class Key(NamedTuple):
    """One entry of a legend."""

    label: str
    colour: str
    symbol: str = "●"


class Plot(NamedTuple):
    """A finished plot, with its legend."""

    title: str
    svg: Markup
    width: int
    keys: Sequence[Key] = ()


def width_for(panels: int) -> int:
    """So that rows come out full, or nearly."""
    return WIDE if panels <= 2 else MIDDLING if panels in (3, 5, 6, 9) else NARROW


def panel(width: int, height: int = 200, left: int = _LEFT) -> Axes:
    """Sizes are in the page's pixels. Margins are fixed, so that panels line up."""
    figure = Figure((width / 72, height / 72), dpi=72, frameon=False)
    figure.set_layout_engine("none")
    box = (left / width, _BOTTOM / height, 1 - (left + _RIGHT) / width, 1 - (_BOTTOM + _TOP) / height)
    axes = styled(figure.add_axes(box))
    axes.yaxis.set_label_coords((14 - left) / (width - left - _RIGHT), 0.5)
    return axes


def styled(axes: Axes) -> Axes:
    """Numbers are written without mathtext, whose parser is not safe in threads."""
    axes.set_facecolor("none")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=FONT_SIZE, length=3)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 10)))
        axis.label.set(color=GREY, fontsize=FONT_SIZE, parse_math=False, usetex=False)
    return axes


def in_percent(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{number(100 * value, 6)}%"))


def number(value: float, digits: int = 4) -> str:
    """With a true minus sign."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 7)}g}".replace("-", "−")


def finished(axes: Axes, title: str, keys: Sequence[Key] = ()) -> Plot:
    figure = axes.figure
    width, height = map(round, figure.bbox.size)
    renderer = _TextRenderer(width, height, written := io.StringIO())
    renderer.writer.flush()
    preamble = written.tell()
    figure.draw(renderer)
    renderer.finalize()
    opening = Markup('<svg viewBox="0 0 {:g} {:g}" role="img" aria-label="{}">').format(width, height, title)
    return Plot(title, opening + Markup(written.getvalue()[preamble:]), width, keys)


def with_plain_ids(page: str) -> str:
    """matplotlib's ids are random. Numbered in order, they make the same result give the same page."""
    ids: dict[str, str] = {}
    pattern = r'((?:<\w+ id="|xlink:href="#|clip-path="url\(#))(\w*[0-9a-f]{10}\w*)(?=\)?")'
    return re.sub(pattern, lambda found: found[1] + ids.setdefault(found[2], f"s{len(ids)}"), page)


class _TextRenderer(RendererSVG):
    """Writes text as text, for the reader's own fonts. matplotlib does so only by a global setting."""

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        """Nothing has width, so each text is placed at its anchor; the browser then aligns it."""
        size = prop.get_size_in_points()
        return 0.0, 0.95 * size, 0.2 * size

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        anchor = {"left": "start", "center": "middle", "right": "end"}[mtext.get_horizontalalignment()]
        attributes = {
            "transform": f"translate({x:.1f} {y:.1f}) rotate({-angle:g})",
            "text-anchor": anchor,
            "font-size": f"{prop.get_size_in_points():g}",
            "fill": to_hex(gc.get_rgb()),
        }
        self.writer.element("text", s, attributes)

    draw_tex = draw_text  # whatever the caller's matplotlibrc says

    def open_group(self, s: str, gid: str | None = None) -> None:
        """Groups have ids that would recur from one plot to the next."""

    def close_group(self, s: str) -> None:
        """As `open_group`."""
