"""Small plots for a page, as inline SVG. Titles and legends are left to the page, so that they can wrap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from designer.report.axes import Axis

INK, GREY, FAINT = "#1d2733", "#66707c", "#e3e7ec"
# Told apart by colour-blind readers too; and the symbols serve on a grey printer.
COLOURS = ("#1765a8", "#d9600f", "#0b8f6b", "#b8508f", "#c99700", "#4fa8dc", "#1d2733", "#8a6a4f")
SYMBOLS = "●■▲◆▼✚✖★"
FONT_SIZE = 11
CHARACTER_WIDTH = 6.5  # in pixels, at that size
WIDE, MIDDLING, NARROW = 400, 290, 220  # two, three or four to a row

_RIGHT, _TOP, _BOTTOM = 16, 8, 38
STRIPE, PAPER = "#f2f4f7", "#fff"
# Of each symbol but the circle: its corners, the angle of the first from upright, and every other's radius.
_POLYGONS = ((4, 45, 1), (3, 0, 1), (4, 0, 1), (3, 180, 1), (8, 0, 0.4), (8, 45, 0.4), (10, 0, 0.45))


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


class Chart:
    """Marks are given in the axes' units, and lie over those before them. Sizes are in the page's pixels."""

    def __init__(self, width: int, height: int, x: Axis, y: Axis) -> None:
        self._width, self._height, self._x, self._y = width, height, x, y
        longest = max(map(len, y.labels), default=0)
        self._left = round(max(8 + CHARACTER_WIDTH * longest + 16 * bool(y.title), 40))
        self._right, self._bottom = width - _RIGHT, height - _BOTTOM
        self._marks: list[str] = []

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1.8, dashes: str = "") -> None:
        style = f'stroke="{colour}" stroke-width="{width:g}"' + f' stroke-dasharray="{dashes}"' * bool(dashes)
        self._marks.append(f'<path d="{self._path(x, y)}" fill="none" {style}/>')

    def rule(self, *, x: float | None = None, y: float | None = None, dashes: str = "4 3") -> None:
        """Right across the plot, at one of the two."""
        across, up = self._x.limits if x is None else (x, x), self._y.limits if y is None else (y, y)
        self.line(across, up, GREY, 1, dashes)

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        outline = self._path(np.append(x, np.flip(x)), np.append(low, np.flip(high)))
        self._marks.append(f'<path d="{outline}z" fill="{colour}" opacity=".16"/>')

    def stripe(self, row: int) -> None:
        outline = self._path(np.repeat(self._x.limits, 2), row + np.array([-0.5, 0.5, 0.5, -0.5]))
        self._marks.append(f'<path d="{outline}z" fill="{STRIPE}"/>')

    def dots(
        self,
        x: ArrayLike,
        y: ArrayLike,
        kind: int = 0,
        size: float = 6,
        hollow: bool = False,
        colour: str = "",
    ) -> None:
        """`kind` chooses the symbol, and the colour unless that is given."""
        colour, places = colour or COLOURS[kind], self._places(x, y)
        if kind == 0:
            shapes = "".join(f'<circle cx="{a:g}" cy="{b:g}" r="{size / 2:.2g}"/>' for a, b in places)
        else:
            outline = _polygon(kind, size)
            shapes = '<path d="{}"/>'.format("".join(f"M{a:g} {b:g}{outline}" for a, b in places))
        face, edge, width = (PAPER, colour, 1.2) if hollow else (colour, PAPER, 0.4)
        self._marks.append(f'<g fill="{face}" stroke="{edge}" stroke-width="{width}">{shapes}</g>')

    def label(self, x: float, y: float, text: str) -> None:
        """Just above a point."""
        ((across, down),) = self._places(x, y)
        self._marks.append(f'<g fill="{INK}">{_text(across, down - 7, text)}</g>')

    def finished(self, title: str, keys: Sequence[Key] = ()) -> Plot:
        x, y, left, right, bottom = self._x, self._y, self._left, self._right, self._bottom
        across = [a for a, _ in self._places(x.ticks, y.limits[0])]
        down = [b for _, b in self._places(x.limits[0], y.ticks)]
        grid = "".join(f"M{left} {b:g}H{right}" for b in down if not y.is_rows)
        foot = f"M{left} {bottom}H{right}" + "".join(f"M{a:g} {bottom}v3" for a in across)
        parts = [
            f'<svg viewBox="0 0 {self._width} {self._height}" role="img" aria-label="{escape(title)}" '
            f'font-size="{FONT_SIZE}" text-anchor="middle" fill="{GREY}">',
            f'<path d="{grid}" stroke="{FAINT}"/>' * bool(grid),
            f'<path d="{foot}" stroke="{GREY}"/>',
            *(_text(a, bottom + 16, label) for a, label in zip(across, x.labels, strict=True)),
            _text((left + right) / 2, bottom + 32, x.title),
            f'<g transform="rotate(-90)">{_text(-(_TOP + bottom) / 2, 11, y.title)}</g>' * bool(y.title),
            '<g text-anchor="end">',
            *(_text(left - 5, b + 4, label) for b, label in zip(down, y.labels, strict=True)),
            "</g>",
            *self._marks,
            "</svg>",
        ]
        return Plot(title, Markup("".join(parts)), self._width, keys)

    def _places(self, x: ArrayLike, y: ArrayLike) -> list[list[float]]:
        across = self._left + self._x.shares(x) * (self._right - self._left)
        down = self._bottom - self._y.shares(y) * (self._bottom - _TOP)
        places: list[list[float]] = np.column_stack(np.broadcast_arrays(across, down)).round(1).tolist()
        return places

    def _path(self, x: ArrayLike, y: ArrayLike) -> str:
        return "M" + " ".join(f"{a:g} {b:g}" for a, b in self._places(x, y))


def _text(x: float, y: float, text: str) -> str:
    return f'<text x="{x:g}" y="{y:g}">{escape(text)}</text>' if text else ""


def _polygon(kind: int, size: float) -> str:
    """A path from its centre."""
    corners, turn, inner = _POLYGONS[kind - 1]
    angles = np.radians(turn + 360 * np.arange(corners) / corners)
    points = 0.65 * size * np.resize([1, inner], corners) * [np.sin(angles), -np.cos(angles)]
    return (
        "m" + " ".join(f"{step:g}" for step in np.diff(points.round(1), prepend=0).T.round(1).ravel()) + "z"
    )
