"""Pictures of a run. PyVista samples the snapshots and Matplotlib draws, so no screen and no OpenGL are needed."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from ..model.physics import AXES, Physics
from ..output.files import naming
from ..support.arrays import Array
from ..support.errors import CaseError, suggestion
from .reader import Results

UNITS = dict.fromkeys(("u", "q"), "{length}/{time}") | dict.fromkeys(("p", "sigma"), "{stress}")
UNITS |= dict.fromkeys(("divergence", "curl"), "1/{time}") | dict.fromkeys(("x", "y", "z", "displacement"), "{length}")
UNITS |= {"t": "{time}", "theta": "{temperature}", "r": "{stress}·{length}/({temperature}·{time})"}
UNITS |= {"acceleration": "{length}/{time}²", "energy2": "{stress}·{length}²", "energy3": "{stress}·{length}³"}
PIXELS = 500


@dataclass(frozen=True)
class Plane:
    """A raster along two axes. In 3D it is a slice."""

    axes: tuple[int, int]
    extent: tuple[float, ...]
    points: Array  # (row, column, 3)
    title: str


class Plots:
    def __init__(self, results: Results) -> None:
        self.results, self.case = results, results.summary["case"]
        self.physics = Physics(self.case["physics"], results.summary["sizes"]["dimension"])
        self.files: list[Path] = []

    def draw(self, names: list[str] | None, animation: bool) -> list[Path]:
        physics, results = self.physics, self.results
        stored = self.case["output"].get("fields", physics.fields) if results.snapshot_times else []
        recorded = [*physics.fields, *self.case["output"]["receiver_extras"]] if results.receivers else []
        known = [name for field in (*stored, *recorded) for name in (field, *physics.components(field))]
        for name in set(names or ()) - set(known):
            raise CaseError(f'the run has no "{name}" in snapshots or receivers. {suggestion(name, known)}')
        if mapped := [name for name in names or stored if name.split("_")[0] in stored]:
            self._maps(mapped, mapped if names else mapped[:1], animation)
        for name in names or [field for field in recorded if field not in ("q", "r", "sigma")]:
            if name.split("_")[0] in recorded:
                columns = physics.components(name) if name in recorded else [name]
                self._seismograms(name, columns)
                for column in columns if len(results.receivers) >= 8 else ():
                    self._gather(column)
        self._energy()
        return self.files

    def _unit(self, name: str) -> str:
        units = self.case["output"]["units"]
        return "" if units == "none" else UNITS[name.split("_")[0]].format(**units).replace("$", r"\$")

    def _label(self, name: str, text: str = "") -> str:
        text = text or name.replace("theta", "θ").replace("sigma", "σ")
        return f"{text} ({unit})" if (unit := self._unit(name)) else text

    def _path(self, name: str) -> Path:
        self.files.append(self.results.folder / "plots" / name)
        with naming(self.files[-1]):
            self.files[-1].parent.mkdir(exist_ok=True)
        return self.files[-1]

    def _save(self, figure: Figure, name: str) -> None:
        with naming(path := self._path(name)):
            figure.savefig(path, dpi=110)

    def _planes(self, bounds: Array) -> list[Plane]:
        """In 3D, three slices through the first source, or else through the centre."""
        sources = [source["position"] for source in self.case["source"] if "position" in source]
        solid, planes, margin = self.physics.dim == 3, [], 1e-5 * np.ptp(bounds, axis=1)
        through = (
            np.clip(sources[0], bounds[:, 0] + margin, bounds[:, 1] - margin) if solid and sources else bounds.mean(1)
        )
        for a, b in ((0, 1), (0, 2), (1, 2))[: 3 if solid else 1]:
            lengths = np.ptp(bounds[[a, b]], axis=1)
            width, height = np.maximum(PIXELS * lengths / lengths.max(), PIXELS // 4).astype(int)
            points = np.tile(through, (height, width, 1))
            points[..., a] = bounds[a, 0] + lengths[0] * (np.arange(width) + 0.5) / width
            points[..., b] = bounds[b, 0] + lengths[1] * (np.arange(height)[:, None] + 0.5) / height
            title = f", {AXES[3 - a - b]} = {through[3 - a - b]:.4g}" * solid
            planes.append(Plane((a, b), tuple(bounds[[a, b]].ravel()), points, title))
        return planes

    def _images(self, time: float, planes: list[Plane], names: list[str]) -> dict[str, list[Array]]:
        import pyvista

        grid = self.results.snapshot(time)
        origin = grid.points.min(0)  # VTK's tolerances do not bear map coordinates
        grid.points = grid.points - origin
        images: dict[str, list[Array]] = {name: [] for name in names}
        for plane in planes:
            cloud = pyvista.PointSet(plane.points.reshape(-1, 3) - origin).sample(grid, locator="static_cell")
            for name in names:
                field, _, axes = name.partition("_")
                values = np.asarray(cloud[field])
                if values.ndim > 1:
                    entry = int("".join(str(AXES.index(axis)) for axis in axes) or "0", 3)
                    values = values[:, entry] if axes else np.linalg.norm(values, axis=1)
                images[name].append(
                    np.where(cloud["vtkValidPointMask"], values, np.nan).reshape(plane.points.shape[:2])
                )
        return images

    def _maps(self, names: list[str], animated: list[str], animation: bool) -> None:
        times = self.results.snapshot_times
        planes = self._planes(np.reshape(self.results.snapshot().bounds, (3, 2)))
        shown = _spread(times[len(times) > 1 and times[0] == 0 :], 6 if len(planes) == 1 else 3)
        frames = _spread(times, 60) if animation and len(times) > 1 else []
        images = {time: self._images(time, planes, names if time in shown else animated) for time in {*shown, *frames}}
        for name in names:
            panels = [(time, *pair) for time in shown for pair in zip(planes, images[time][name], strict=True)]
            figure, axes = _grid(len(panels), planes[0])
            for axis, (time, plane, image) in zip(axes, panels, strict=True):
                self._panel(axis, plane, name, image, _limit([image]))
                axis.set_title(f"t = {time:.4g} {self._unit('t')}{plane.title}")
            self._save(figure, f"snapshots-{name}.png")
        for name in animated if frames else ():
            figure, axes = _grid(len(planes), planes[0])
            limit = float(np.percentile([_limit(images[time][name]) for time in frames], 70))
            artists = [
                self._panel(*pair, name, images[frames[0]][name][i], limit)
                for i, pair in enumerate(zip(axes, planes, strict=True))
            ]
            writer = PillowWriter(fps=8)
            with naming(path := self._path(f"animation-{name}.gif")), writer.saving(figure, path, dpi=90):
                for time in frames:
                    for artist, plane, image in zip(artists, planes, images[time][name], strict=True):
                        artist.set_data(image)
                        artist.axes.set_title(f"t = {time:.4g} {self._unit('t')}{plane.title}")
                    writer.grab_frame()
                    figure.set_layout_engine("none")

    def _panel(self, axis: Any, plane: Plane, name: str, image: Array, limit: float) -> Any:
        size = name in ("u", "q", "r", "sigma")
        colours = {"cmap": "magma", "vmin": 0} if size else {"cmap": "RdBu_r", "vmin": -limit}
        thin = not 1 / 6 < (plane.extent[1] - plane.extent[0]) / (plane.extent[3] - plane.extent[2]) < 6
        artist = axis.imshow(
            image, origin="lower", extent=plane.extent, vmax=limit, aspect="auto" if thin else "equal", **colours
        )
        axis.set(xlabel=self._label(AXES[plane.axes[0]]), ylabel=self._label(AXES[plane.axes[1]]))
        axis.locator_params(nbins=5)
        label = self._label(name, f"|{name.replace('sigma', 'σ')}|" * size)
        _colour_bar(artist, label, "max" if size else "both")
        return artist

    def _seismograms(self, name: str, columns: list[str]) -> None:
        receivers = _spread(list(self.results.receivers), 6)
        figure = Figure((9, 1 + 1.5 * len(receivers)), layout="constrained")
        axes = figure.subplots(len(receivers), sharex=True, squeeze=False)[:, 0]
        for axis, receiver in zip(axes, receivers, strict=True):
            trace = self.results.trace(receiver)
            for column in columns:
                axis.plot(trace["t"], trace[column], label=column, linewidth=1.2)
            axis.set_title(receiver, loc="right", fontsize=10, parse_math=False)
            axis.grid(alpha=0.3)
        axes[0].legend(loc="upper left", ncols=3)
        axes[-1].set_xlabel(self._label("t"))
        figure.supylabel(self._label(name))
        self._save(figure, f"seismograms-{name}.png")

    def _gather(self, column: str) -> None:
        """The receivers of the longest line whose names differ only in a number, or else all."""
        times, values = self.results.gather(column)
        names = np.array(list(self.results.receivers))
        _, line, counts = np.unique(
            [re.sub(r"\d+$", "", name) for name in names], return_inverse=True, return_counts=True
        )
        chosen = line == counts.argmax() if counts.max() >= 8 else np.ones(len(names), bool)
        names, values = names[chosen], values[chosen]
        figure = Figure((8, 6), layout="constrained")
        axis, limit = figure.subplots(), _limit([values], 98)
        extent = (-0.5, len(values) - 0.5, times[-1] or 1, 0)
        artist = axis.imshow(values.T, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
        ticks = _spread(list(range(len(values))), 7)
        axis.set_xticks(ticks, names[ticks], parse_math=False)
        axis.set(xlabel="receiver", ylabel=self._label("t"))
        _colour_bar(artist, self._label(column), "both")
        self._save(figure, f"gather-{column}.png")

    def _energy(self) -> None:
        table, figure = self.results.energy(), Figure((8, 4.5), layout="constrained")
        axis = figure.subplots()
        labels = {"energy": "in the waves", "source": "put in by sources", "drag": "lost to drag"}
        labels |= {"penalty": "lost to the penalty", "boundary": "out through the boundary", "residual": "residual"}
        for column, label in labels.items():
            axis.plot(table["t"], table[column], "--" if column == "source" else "-", label=label)
        axis.set(xlabel=self._label("t"), ylabel=self._label(f"energy{self.physics.dim}", "energy"))
        axis.grid(alpha=0.3)
        axis.legend()
        self._save(figure, "energy.png")


def _spread[T](entries: list[T], count: int) -> list[T]:
    """At most `count` entries, evenly spaced from the first to the last."""
    return [entries[round(i)] for i in np.linspace(0, len(entries) - 1, min(count, len(entries)))]


def _limit(images: list[Array], percentile: float = 99.7) -> float:
    """The end of a colour scale that a source's own peak does not take up."""
    sizes = np.abs(np.concatenate([[0], *(image[np.isfinite(image)] for image in images)]))
    return float(max(np.percentile(sizes, percentile), sizes.max() / 30)) or 1.0


def _grid(count: int, plane: Plane) -> tuple[Figure, list[Any]]:
    shape = np.clip(plane.points.shape[0] / plane.points.shape[1], 0.25, 1.5)
    columns = min(count, 2 if count == 4 or (shape < 0.6 and not plane.title) else 3)
    rows, width = -(-count // columns), 5.0 if shape < 0.6 else 3.4
    figure = Figure((columns * (width + 2.1), rows * (width * shape + 0.9)), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _colour_bar(artist: Any, label: str, extend: str) -> None:
    bar = artist.figure.colorbar(artist, cax=artist.axes.inset_axes((1.03, 0, 0.04, 1)), extend=extend, format="%.2g")
    bar.set_label(label)
