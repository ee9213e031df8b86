"""Snapshots and their animation, with the sources, the receivers and the interfaces drawn on them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.animation import PillowWriter
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from ..model.physics import AXES
from ..support.arrays import Array
from .rasters import Borders, Plane
from .style import PAGE_WIDTH, Labels, colour_limit, symbol
from .survey import Survey

# Inches. Panels keep their shape, so they are placed by these and not by a layout engine. `Scale` keeps ticks short.
LEFT, ABOVE, BELOW, LEGEND = 0.68, 0.32, 0.42, 0.22
BAR_GAP, BAR, BAR_TEXT = 0.06, 0.08, 0.72
LOWEST_PANEL, NARROWEST_PANEL = 0.95, 0.7
SMALLEST_MARK = 2.0  # points
MARKS: dict[str, dict[str, Any]] = {
    "source": {"marker": "*", "markersize": 8, "markerfacecolor": "#FFD500", "markeredgewidth": 0.5, "zorder": 5},
    "receiver": {"marker": "v", "markersize": 4.5, "markerfacecolor": "#00A878", "markeredgewidth": 0.3, "zorder": 4},
}
SIZE_COLOURS = LinearSegmentedColormap.from_list("size", ["white", *colormaps["magma_r"](np.linspace(0.1, 0.95, 9))])
INTERFACE: dict[str, Any] = {"color": "0.25", "linewidth": 0.5}


@dataclass(frozen=True)
class Maps:
    """Draws a field from its images: for each time, one for each plane."""

    planes: list[Plane]
    borders: list[Borders]
    survey: Survey
    labels: Labels

    def snapshots(self, name: str, images: dict[float, list[Array]]) -> Figure:
        """Each time has its own colour scale, for waves weaken as they spread."""
        return self._sheet(name, images, [colour_limit(images[time]) for time in images])

    def animate(self, name: str, images: dict[float, list[Array]], path: Path) -> None:
        limit = float(np.percentile([colour_limit(frame) for frame in images.values()], 70))
        figure = self._sheet(name, dict([next(iter(images.items()))]), [limit])
        panels, writer = [axes for axes in figure.axes if axes.images], PillowWriter(fps=8)
        with writer.saving(figure, path, dpi=130):
            for time, frame in images.items():
                for axes, plane, image in zip(panels, self.planes, frame, strict=True):
                    axes.images[0].set_data(image)
                    axes.set_title(self._title(time, plane))
                writer.grab_frame()

    def _sheet(self, name: str, images: dict[float, list[Array]], limits: list[float]) -> Figure:
        """In 2D a grid of times. In 3D a row of slices for each time, with one colour bar."""
        solid = len(self.planes) > 1
        columns, sizes = (1, self._slice_sizes()) if solid else self._panel_sizes(len(images))
        rows, above, beside = -(-len(images) // columns), ABOVE + 0.12 * solid, LEFT if solid else 0.12
        width = sizes[:, 0].sum() + LEFT * (len(sizes) - 1) + BAR_GAP + BAR + BAR_TEXT + beside
        height = sizes[:, 1].max() + above + (BELOW if solid else 0.06)
        page = np.array([LEFT + columns * width - beside, rows * height + BELOW * (not solid) + LEGEND])
        margin = max(4.2 - page[0], 0) / 2  # the legend's width
        page[0] += 2 * margin
        figure = Figure(tuple(page))
        for number, (time, limit) in enumerate(zip(images, limits, strict=True)):
            row, column = divmod(number, columns)
            left, top = margin + LEFT + column * width, page[1] - row * height - above
            for plane, lines, image, size in zip(self.planes, self.borders, images[time], sizes, strict=True):
                axes = figure.add_axes(tuple(np.r_[(left, top - size[1]) / page, size / page]))
                artist = self._panel(axes, plane, name, image, limit)
                self._overlay(axes, plane, lines)
                axes.set_title(self._title(time, plane))
                for axis, shown in ((axes.xaxis, number + columns >= len(images)), (axes.yaxis, column == 0)):
                    if not (shown or solid):
                        axis.set_label_text("")
                        axis.set_tick_params(label1On=False)
                left += size[0] + LEFT
            corner, size = (left - LEFT + BAR_GAP, top - sizes[:, 1].max()), (BAR, sizes[:, 1].max())
            bar = figure.add_axes(tuple(np.r_[corner / page, size / page]))
            figure.colorbar(artist, cax=bar, extend="max" if _is_size(name) else "both")
            self.labels.mark(bar.yaxis, name, f"|{symbol(name)}|" if _is_size(name) else "")
            if bar.yaxis.label.get_window_extent().height > (size[1] + 0.25) * figure.dpi:
                bar.yaxis.label.set(text=bar.get_ylabel().replace(" (", "\n(", 1), fontsize=6)
        entries = {str(line.get_label()) for axes in figure.axes for line in axes.lines}
        keys = {text: Line2D([], [], **_mark(text)) for text in sorted(entries, reverse=True)}
        if any(lines.interfaces for lines in self.borders):
            keys["interface"] = Line2D([], [], **INTERFACE)
        if keys:
            options = {"ncols": len(keys), "borderaxespad": 0.1, "handletextpad": 0.3, "columnspacing": 1.2}
            figure.legend(list(keys.values()), list(keys), loc="lower center", **options)
        return figure

    def _panel_sizes(self, count: int) -> tuple[int, Array]:
        """The number of columns, and the inches of a panel. A very thin one is stretched."""
        across, up = np.ptp(self.planes[0].bounds, axis=1)
        shape = up / across
        columns = min(count, 1 if shape < 0.25 else 2 if shape < 0.8 or count == 4 else 3)
        width = min(
            (PAGE_WIDTH - LEFT + 0.12) / columns - BAR_GAP - BAR - BAR_TEXT - 0.12,
            3.2 / shape if count < 4 else 2.6 / shape,
        )
        least = (NARROWEST_PANEL, LOWEST_PANEL if shape < 1 / 8 else 0)
        return columns, np.maximum([[width, width * shape]], least)

    def _slice_sizes(self) -> Array:
        lengths = np.array([np.ptp(plane.bounds, axis=1) for plane in self.planes])
        room = PAGE_WIDTH - 3 * LEFT - BAR_GAP - BAR - BAR_TEXT
        sizes = lengths * min(room / lengths[:, 0].sum(), 2.2 / lengths[:, 1].max())
        return np.maximum(sizes, (NARROWEST_PANEL, 0.6))

    def _title(self, time: float, plane: Plane) -> str:
        level = "" if plane.level is None else "\n" + self.labels.value(AXES[plane.normal], plane.level, 8)
        return self.labels.value("t", time) + level

    def _panel(self, axes: Any, plane: Plane, name: str, image: Array, limit: float) -> Any:
        colours = {"cmap": SIZE_COLOURS, "vmin": 0} if _is_size(name) else {"cmap": "RdBu_r", "vmin": -limit}
        extent = tuple(plane.bounds.ravel())
        artist = axes.imshow(image, origin="lower", extent=extent, vmax=limit, aspect="auto", **colours)
        axes.set_autoscale_on(False)
        for axis, number in zip((axes.xaxis, axes.yaxis), plane.axes, strict=True):
            self.labels.mark(axis, AXES[number])
        return artist

    def _overlay(self, axes: Any, plane: Plane, lines: Borders) -> None:
        axes.add_collection(LineCollection(lines.interfaces, **INTERFACE))
        axes.add_collection(LineCollection(lines.outline, color="black", linewidth=0.6))
        if lines.outline:
            axes.spines["top"].set_visible(False)
        low, high = plane.bounds.T
        for kind, points in (("source", self.survey.sources), ("receiver", self.survey.receivers)):
            flat = points[:, plane.axes]
            seen = (np.abs(flat - (low + high) / 2) <= 0.501 * (high - low)).all(1)
            near = np.ones(len(points), bool)
            if plane.level is not None:
                near = np.abs(points[:, plane.normal] - plane.level) <= 0.01 * (high - low).max()
            for text, chosen in ((f"{kind} off the slice", seen & ~near), (kind, seen & near)):
                shown = np.unique(flat[chosen], axis=0)
                inches = axes.transData.transform(shown) / axes.figure.dpi
                room = 72 * KDTree(inches).query(inches, [2])[0][:, 0] if kind == "receiver" else np.full(len(shown), 8)
                sizes = np.clip(np.floor(2 * room) / 2, SMALLEST_MARK, MARKS[kind]["markersize"])
                for size in np.unique(sizes):  # crowded receivers are drawn smaller
                    style = _mark(text) | {"markersize": size, "markeredgewidth": size / 14}
                    axes.plot(*shown[sizes == size].T, label=text, clip_on=False, **style)


def _is_size(name: str) -> bool:
    return name in ("u", "q", "r", "sigma")


def _mark(text: str) -> dict[str, Any]:
    kind, _, off = text.partition(" ")
    style = MARKS[kind] | {"linestyle": "none", "markeredgecolor": "black"}
    return style | {"markerfacecolor": "none", "markeredgecolor": "0.35", "zorder": 3} if off else style
