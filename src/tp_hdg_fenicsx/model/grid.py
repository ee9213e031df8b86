"""A material value on a regular grid, as users state it."""

from typing import Annotated, Any

from ..support.errors import CaseError
from ..support.schema import MaybePath, MaybeText, Number, Point, Table, choice, listed, numeric, optional, whole
from .corners import check_corners
from .physics import AXES

DIRECTIONS = [sign + axis for axis in AXES for sign in ("", "-")]


class Grid(Table):
    """Samples from a `file`, or in Python an array of `values`, of which `lower` and `upper` are the outermost.

    `axes` names the coordinate along each axis of the array, with a minus where it runs from `upper` to `lower`.
    """

    file: MaybePath = None
    values: Annotated[Any, optional(numeric)] = None
    lower: Point
    upper: Point
    axes: Annotated[tuple[str, ...] | None, optional(listed(choice(*DIRECTIONS)))] = None
    shape: Annotated[tuple[int, ...] | None, optional(listed(whole(1)))] = None
    dtype: MaybeText = None
    scale: Number = 1.0

    def _check(self) -> None:
        if len(self._given("file", "values")) != 1:
            raise CaseError("a grid needs a file, or in Python its values")
        check_corners(self.lower, self.upper)
        if self.axes and sorted(axis[-1] for axis in self.axes) != list(AXES[: len(self.lower)]):
            raise CaseError(f"it must name each of {', '.join(AXES[: len(self.lower)])} once", ("axes",))


def as_grid(value: Any) -> Grid | None:
    """The grid that a material's value states, if it states one."""
    if isinstance(value, dict):
        return Grid(**value)
    return value if isinstance(value, Grid) else None
