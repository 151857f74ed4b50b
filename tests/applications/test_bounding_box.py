import itertools
import pickle

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull
from scipy.stats import special_ortho_group

from bench.problems.clouds import SHAPES, cloud
from rqnbm import oriented_bounding_box
from rqnbm.problems import BoundingBox

TETRAHEDRON = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]])


def turn(d, seed=0):
    return special_ortho_group.rvs(d, random_state=seed)


def checked_box(points):
    """The box, once it is known to be a proper one that touches the points on every side."""
    box = oriented_bounding_box(points)
    points = np.asarray(points, float)
    assert_allclose(box.rotation @ box.rotation.T, np.eye(points.shape[1]), atol=1e-13)
    assert np.linalg.det(box.rotation) == pytest.approx(1)
    assert (np.diff(box.extents) <= 0).all()
    heights = (points - box.center) @ box.rotation.T
    rounding = 1e-14 * np.abs(points).max()
    assert_allclose(heights.max(axis=0), box.extents / 2, rtol=0, atol=rounding)
    assert_allclose(heights.min(axis=0), -box.extents / 2, rtol=0, atol=rounding)
    return box


def least_area(points):
    """By brute force: some least rectangle has a side along an edge of the hull."""
    ring = points[ConvexHull(points).vertices]
    edges = ring - np.roll(ring, 1, axis=0)
    edges /= np.linalg.norm(edges, axis=1, keepdims=True)
    across = edges[:, ::-1] * [1, -1]
    return (np.ptp(ring @ edges.T, axis=0) * np.ptp(ring @ across.T, axis=0)).min()


def least_volume_on_a_face(points):
    volumes = []
    for normal in ConvexHull(points).equations[:, :3]:
        plane = np.linalg.svd(normal[None])[2][1:]
        volumes.append(np.ptp(points @ normal) * least_area(points @ plane.T))
    return min(volumes)


def trimesh_volume(points):
    return trimesh.bounds.oriented_bounds(points)[1].prod()


@pytest.mark.parametrize("seed", range(30))
def test_the_rectangle_is_the_exact_minimum(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([3, 4, 7, 50, 600, 20_000])
    points = rng.standard_normal((count, 2))
    if count < 1000 and seed % 2:  # every point is on the hull
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    points = points * [1, 10 ** rng.uniform(-3, 0)] @ turn(2, seed)
    assert checked_box(points).volume == pytest.approx(least_area(points), rel=1e-11)


@pytest.mark.parametrize("sides", [3, 4, 6, 8, 360])
def test_regular_polygons_whose_edges_tie(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    assert checked_box(points).volume == pytest.approx(least_area(points), rel=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(2))
def test_never_larger_than_trimesh(shape, seed):
    points = cloud(shape, 1000, seed)
    assert checked_box(points).volume <= trimesh_volume(points) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("shape", "count"), [("cube", 1_000_000), ("scanned cone", 20_000), ("ellipsoid", 3000)]
)
def test_large_clouds(shape, count):
    points = cloud(shape, count, 0)
    assert checked_box(points).volume <= trimesh_volume(points) * (1 + 1e-9)


@pytest.mark.parametrize("noise", [0, 1e-13, 1e-11, 1e-7])
@pytest.mark.parametrize("create", [trimesh.creation.cylinder, trimesh.creation.cone])
def test_meshes_whose_faces_nearly_tie_or_are_nearly_edge_on(create, noise):
    rng = np.random.default_rng(0)
    points = create(1, 2.5, sections=90).vertices * [1, 0.6, 1]
    points = (points + noise * rng.standard_normal(points.shape)) @ turn(3)
    assert checked_box(points).volume <= least_volume_on_a_face(points) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(15))
def test_a_small_hull_beats_every_box_flush_with_a_face(seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((rng.integers(4, 40), 3)) * 10 ** rng.uniform(-2, 0, 3)
    if seed % 3 == 0:  # parallel and perpendicular faces, collinear edges
        points = rng.integers(0, 4, (20, 3)).astype(float)
    assert checked_box(points).volume <= least_volume_on_a_face(points) * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_tetrahedron_whose_box_touches_only_edges(seed):
    points = TETRAHEDRON @ turn(3, seed) if seed else TETRAHEDRON
    assert least_volume_on_a_face(points) == pytest.approx(2)
    assert checked_box(points).volume == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("d", [2, 3, 4, 6, 10])
def test_a_hidden_box_is_recovered(d):
    extents = np.linspace(2, 1, d)
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=d)))
    # A lopsided filling, so that the principal axes are not the answer.
    filling = np.random.default_rng(d).uniform(-0.5, 0.5, (300, 1)) * np.ones(d)
    box = checked_box(np.vstack([corners, filling]) * extents @ turn(d) + 5)
    assert_allclose(box.extents, extents, rtol=1e-7)
    assert_allclose(np.abs(box.rotation @ turn(d).T), np.eye(d), atol=1e-7)
    assert_allclose(box.center, 5, rtol=1e-7)


def test_many_points_in_four_dimensions_beat_the_cube_they_came_from():
    points = np.random.default_rng(0).random((20_000, 4))
    assert checked_box(points @ turn(4)).volume <= np.ptp(points, axis=0).prod()


@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize("count", [200, 10_000])
def test_planar_points_get_the_least_rectangle(d, count):
    flat = np.random.default_rng(1).standard_normal((count, 2))
    box = checked_box(flat @ turn(d)[:2] + 3)
    assert box.extents[:2].prod() == pytest.approx(least_area(flat), rel=1e-12)
    assert box.extents[2] < 1e-13


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("thickness", [1e-4, 1e-7, 1e-10, 1e-12, 1e-13, 1e-14, 1e-15])
def test_nearly_planar_points(thickness, d):
    rng = np.random.default_rng(2)
    points = np.column_stack([rng.standard_normal((200, 2)), thickness * rng.random((200, d - 2))])
    box = checked_box(points @ turn(d))
    assert box.extents[:2].prod() == pytest.approx(least_area(points[:, :2]), rel=1e-6)
    assert box.extents[2:].prod() <= (thickness + 1e-14) ** (d - 2)


@pytest.mark.parametrize("d", [1, 2, 3, 7])
def test_collinear_points(d):
    direction = np.arange(1.0, d + 1)
    box = checked_box(np.array([0.5, -1, 0.5, 3, 2])[:, None] * direction)
    assert_allclose(box.extents, np.eye(d)[0] * 4 * np.linalg.norm(direction), atol=1e-13)
    assert_allclose(box.center, direction)


@pytest.mark.parametrize("count", [1, 5, 10_000])
@pytest.mark.parametrize("point", [[0.1, -2.0, 1e7], [0.0, 0.0]])
def test_one_point_however_often(count, point):
    box = checked_box(np.tile(point, (count, 1)))
    assert_array_equal(box.center, point)
    assert not box.extents.any()


def test_repeated_points_change_nothing():
    assert checked_box(np.repeat(TETRAHEDRON, 3000, axis=0)).volume == pytest.approx(1, rel=1e-9)


def test_one_point_off_a_large_plane_is_not_missed():
    points = np.random.default_rng(3).random((20_000, 3)) * [1, 1, 0]
    points[1] = 0.5, 0.5, 0.1
    assert checked_box(points).volume == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e7), (1e-6, 0), (1e-200, 0), (1e200, 0)])
def test_the_box_moves_and_scales_with_the_points(d, scale, offset):
    points = np.random.default_rng(4).standard_normal((300, d)) * np.arange(1, d + 1)
    box, moved = checked_box(points), checked_box(scale * points + offset)
    assert_allclose(moved.extents / scale, box.extents, rtol=1e-6)
    assert_allclose((moved.center - offset) / scale, box.center, atol=1e-6)
    assert_allclose(moved.rotation, box.rotation, atol=1e-6)


def test_a_plane_at_map_coordinates_is_still_a_plane():
    flat = np.random.default_rng(5).random((100, 2))
    box = checked_box(flat @ turn(3)[:2] + 1e7)
    assert box.extents[:2].prod() == pytest.approx(least_area(flat), rel=1e-7)


@pytest.mark.parametrize("d", [3, 4])
def test_the_same_box_on_every_run_and_from_any_layout(d):
    points = np.random.default_rng(6).integers(-50, 50, (60, d))
    locked = points.astype(float)
    locked.flags.writeable = False
    box = oriented_bounding_box(locked)
    strided = np.repeat(locked, 2, axis=1)[:, ::2]
    for given in (points, points.tolist(), np.asfortranarray(points, np.float32), strided):
        other = pickle.loads(pickle.dumps(oriented_bounding_box(given)))
        assert_array_equal(other.corners, box.corners)


def test_corners():
    corners = np.array(list(itertools.product((1, 5), (0, 2), (-1, 0))))
    box = oriented_bounding_box(corners)
    assert_allclose(box.corners, corners, atol=1e-14)
    assert box.volume == pytest.approx(8)


@pytest.mark.parametrize(
    ("points", "error", "text"),
    [
        ([], ValueError, r"points must be a non-empty 2-D .* \(0,\)"),
        (np.ones((0, 3)), ValueError, r"\(0, 3\)"),
        ([1, 2, 3], ValueError, r"\(3,\)"),
        (np.ones((3, 1000)), ValueError, r"each row and at most 20 columns.*\(3, 1000\)"),
        ([[0, 0], [1, np.nan]], ValueError, r"finite, got nan at index \(1, 1\)"),
        ([[0, 0], [-np.inf, 1]], ValueError, "finite, got -inf"),
        ([[1e308, 0], [-1e308, 1]], ValueError, "less than 1e300"),
        ([[1j, 0]], ValueError, "points must be real"),
        ("points", TypeError, "points must be an array"),
    ],
)
def test_bad_points(points, error, text):
    with pytest.raises(error, match=text):
        oriented_bounding_box(points)


def test_takes_points_as_opencv_shapes_them():
    contour = np.array([[[0, 0]], [[3, 4]], [[-5, 10]], [[-8, 6]]], np.int32)
    assert oriented_bounding_box(contour).volume == pytest.approx(50)
    assert BoundingBox(contour)(np.eye(2))[0] == pytest.approx(110)
