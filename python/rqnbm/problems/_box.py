"""The volume of an oriented bounding box."""

from __future__ import annotations

from typing import Any, Self

from rqnbm import _objectives
from rqnbm._base.arguments import Seed, generator, whole_number
from rqnbm._base.arrays import data_array, point_rows
from rqnbm.manifolds import Orthogonal
from rqnbm.problems._base import Problem


class BoundingBox(Problem):
    """The volume of the box around the rows of ``points`` whose axes are the rows of ``x``.

    Its manifold is ``Orthogonal(d)``. ``oriented_bounding_box`` does the whole job; use this class
    for a longer search.

    Examples
    --------
    >>> import rqnbm
    >>> from rqnbm.problems import BoundingBox
    >>> tilted_square = [[0, 0], [4, 3], [1, 7], [-3, 4]]
    >>> round(rqnbm.multistart(BoundingBox(tilted_square), starts=4, rng=0).fun, 3)
    25.0
    """

    def __init__(self, points: Any) -> None:
        self.points = data_array(point_rows(points, "points"), "points", 2)
        # Widths are differences, which a far origin would rob of their digits.
        centred = self.points - self.points.mean(axis=0)
        super().__init__(_objectives.BoxVolume(centred), Orthogonal(centred.shape[1]), self.points)

    @classmethod
    def random(cls, d: int, count: int = 1000, *, rng: Seed = None) -> Self:
        """Draw ``count`` points uniformly from a cube of side 0.75 in ``d`` dimensions."""
        shape = whole_number(d, "d", 1), whole_number(count, "count", 1)
        return cls(0.75 * generator(rng).random(shape).T)
