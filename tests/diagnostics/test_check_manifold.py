"""check_manifold passes sound manifolds and names the fault in broken ones."""

import numpy as np
import pytest

import rqnbm
from rqnbm import manifolds as mf
from rqnbm._diagnostics.check_manifold import CAUSES
from tests.manifolds.zoo import (
    CUSTOM,
    NATIVE,
    SINGLE_POINTS,
    WITH_LOG,
    Phases,
    PoincareBall,
    over,
)


@over([*NATIVE, *CUSTOM, *SINGLE_POINTS, mf.Simplex(2000), mf.Power(mf.Sphere(3), 500)])
def test_sound_manifolds_pass(manifold):
    check = rqnbm.check_manifold(manifold, rng=0)
    assert check.ok, check.message
    assert ("exp" in check.errors) or manifold not in WITH_LOG


def _jumping(z):
    return np.where(np.sin(1e13 * z.real) > 0, 1, -1)


_draws = np.random.default_rng(0)

FAULTS = [
    ("point", Phases, {"random_point": lambda self, rng: 2 * Phases.random_point(self, rng)}),
    ("seed", Phases, {"random_point": lambda self, rng: Phases.random_point(self, _draws)}),
    ("adjoint", Phases, {"coordinates": lambda self, z, g: (z * g).imag}),
    ("adjoint", Phases, {"tangent": lambda self, z, c: np.nan * z}),
    ("isometry", PoincareBall, {"metric": lambda self, x, v: v}),
    (
        "isometry",
        Phases,
        {
            "tangent": lambda self, z, c: 2j * z * c,
            "coordinates": lambda self, z, g: 2 * (z.conj() * g).imag,
        },
    ),
    (
        "tangency",
        Phases,
        {"tangent": lambda self, z, c: 1j * c, "coordinates": lambda self, z, g: g.imag},
    ),
    ("retraction", Phases, {"retract": lambda self, z, v: self.project(z + 2 * v)}),
    ("retraction", Phases, {"retract": lambda self, z, v: np.nan * z}),
    ("closure", Phases, {"retract": lambda self, z, v: z + v}),
    ("velocity", Phases, {"velocity": lambda self, z, v, t: v}),
    (
        "continuity",
        Phases,
        {
            "tangent": lambda self, z, c: 1j * z * c * _jumping(z),
            "coordinates": lambda self, z, g: (z.conj() * g).imag * _jumping(z),
        },
    ),
    ("log", PoincareBall, {"log": lambda self, a, b: a - b}),
    ("dist", PoincareBall, {"dist": lambda self, a, b: np.linalg.norm(a - b)}),
    ("exp", PoincareBall, {"log": lambda self, a, b: b - a}),
]


@pytest.mark.parametrize(("fault", "parent", "methods"), FAULTS, ids=[row[0] for row in FAULTS])
def test_each_fault_is_named(fault, parent, methods):
    broken = type("Broken", (parent,), methods)(3)
    for manifold in (broken, mf.Product(mf.Sphere(3), mf.Power(broken, 2))):
        check = rqnbm.check_manifold(manifold, rng=0)
        assert not check
        assert check.message.startswith(CAUSES[fault])
        assert check.errors[fault] > 1e-4


def test_it_needs_a_manifold():
    with pytest.raises(TypeError, match="manifold must be an instance"):
        rqnbm.check_manifold(mf.Sphere)
