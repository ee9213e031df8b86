"""The time functions of sources and boundary data."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import CaseError
from ..support.schema import MaybeNumber, MaybePath, MaybePositive, Number, Table, choice, digest, expected, optional
from ..support.text_files import read_table

SHAPES: dict[str, Callable[[Array], Array]] = {
    "gabor": lambda a: np.cos(2 * np.pi * a) * np.exp(-2 * a**2),
    "ricker": lambda a: (1 - 2 * (np.pi * a) ** 2) * np.exp(-((np.pi * a) ** 2)),
    "gaussian": lambda a: np.exp(-((np.pi * a) ** 2)),
}


class Wavelet(Table):
    """A named pulse of a = frequency · (t − delay), or samples from a file. Call it with a time or times."""

    type: Annotated[str | None, optional(choice(*SHAPES))] = None
    frequency: MaybePositive = None
    delay: MaybeNumber = None
    amplitude: Number = 1.0
    file: MaybePath = None

    def _check(self) -> None:
        if len(self._given("type", "file")) != 1:
            raise CaseError("give either type and frequency, or file")
        if self.type and not self.frequency:
            raise CaseError("this key is required", ("frequency",))
        if self.file:
            _ = self._spline

    def __call__(self, t: Any) -> Any:
        if self.type and self.frequency:
            delay = 1.5 / self.frequency if self.delay is None else self.delay
            return self.amplitude * SHAPES[self.type](self.frequency * (np.asarray(t) - delay))
        times, since = self._spline.x, np.asarray(t) - (self.delay or 0)
        slack = 1e-9 * (times[1] - times[0])
        return self.amplitude * np.where(
            (since > times[0] - slack) & (since < times[-1] + slack), self._spline(since), 0
        )

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        assert self.file
        return CubicSpline(*_read_samples(self.file))


def _read_samples(path: Path) -> tuple[Array, Array]:
    above, rows = read_table(path)
    labels, width = above[-1].labels if above else [], len(rows[0].cells)
    time, value = (
        next((labels.index(title) for title in titles if title in labels and len(labels) == width), None)
        for titles in (("t", "time"), ("value", "amplitude"))
    )
    if time is None or value is None:
        if width != 2:
            raise rows[0].fault(f"expected two columns, or a header with time and value, got {width} columns")
        time, value = (1, 0) if time == 1 or value == 0 else (0, 1)
    times, values = np.array([[row.number(time), row.number(value)] for row in rows]).T
    if len(rows) < 2:
        raise rows[0].fault("a wavelet needs at least two samples")
    for position in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise rows[position + 1].fault(
            f"the times must increase, but {times[position + 1]:g} follows {times[position]:g}"
        )
    return times, values


def spectrum(wavelet: Wavelet) -> tuple[Array, Array]:
    """Frequencies, and the wavelet's amplitude at each up to a factor."""
    if wavelet.type and wavelet.frequency:
        times = np.linspace(-4, 4, 257) / wavelet.frequency
        values = SHAPES[wavelet.type](wavelet.frequency * times)
    else:
        knots = wavelet._spline.x
        times = np.linspace(knots[0], knots[-1], max(len(knots), 64))
        values = wavelet._spline(times)
    size = 16 * len(times)
    return np.fft.rfftfreq(size, times[1] - times[0]), np.abs(np.fft.rfft(values, size))


def signature(wavelet: Wavelet) -> list[Any]:
    """What tells one wavelet from another, wherever its file lies."""
    samples = wavelet.file and digest(np.array(_read_samples(wavelet.file)))
    return [wavelet.type, wavelet.frequency, wavelet.delay, wavelet.amplitude, samples]


def dominant_frequency(wavelet: Wavelet) -> float | None:
    """The stated frequency, or else the spectral peak. A one-sided pulse peaks at zero, and gets its bandwidth."""
    if wavelet.frequency:
        return wavelet.frequency
    frequencies, amplitude = spectrum(wavelet)
    if not amplitude.any():
        return None
    peak, rms = frequencies[amplitude.argmax()], np.average(frequencies**2, weights=amplitude**2) ** 0.5
    return float(peak if peak > rms / 2 else 2 * rms)


def _time_function(value: Any) -> Callable[[Any], Any]:
    if isinstance(value, dict):
        return Wavelet(**value)
    if not callable(value):
        raise expected('a table such as { type = "ricker", frequency = 5 }', value)
    return value


TimeFunction = Annotated[Any, optional(_time_function)]
