"""No array, of any size or content, may crash the extension's manifold functions."""

import itertools

import numpy as np
import pytest

from rqnbm import _core
from tests.manifolds.zoo import (
    CUSTOM,
    NATIVE,
    SINGLE_POINTS,
    over,
    place,
)

CALLS = {
    "make_frame": "p",
    "extent": "p",
    "step_limit": "d",
    "renew_frame": "pf",
    "coordinates": "pfp",
    "tangent": "pfd",
    "retract": "pfd",
    "change_frame": "pffd",
}


def _calls(manifold, rng):
    point, frame = place(manifold, rng)
    arrays = {"p": point, "f": frame, "d": rng.standard_normal(manifold.dim)}
    for name, kinds in CALLS.items():
        yield getattr(manifold._native, name), [arrays[kind] for kind in kinds]


def _shape(result):
    return [part.shape for part in result] if isinstance(result, list) else np.shape(result)


@over(NATIVE + CUSTOM + SINGLE_POINTS)
def test_wrong_sizes_are_refused(manifold, rng):
    for call, arguments in _calls(manifold, rng):
        for i, argument in enumerate(arguments):
            for size in {0, max(argument.size - 1, 0), argument.size + 1} - {argument.size}:
                with pytest.raises(ValueError, match="must have"):
                    call(*arguments[:i], np.ones(size), *arguments[i + 1 :])


@over(NATIVE + SINGLE_POINTS)
def test_wild_values_give_some_answer_and_change_no_input(manifold, rng, capfd):
    for call, arguments in _calls(manifold, rng):
        usual = call(*arguments)
        for i, value, share in itertools.product(
            range(len(arguments)), (np.nan, np.inf, 0, -1, 1e308, 1e-320), (0.3, 1)
        ):
            wild = np.where(rng.random(arguments[i].size) < share, value, arguments[i])
            kept = wild.tobytes()
            result = call(*arguments[:i], wild, *arguments[i + 1 :])
            assert result is None or usual is None or _shape(result) == _shape(usual)
            assert wild.tobytes() == kept
    assert capfd.readouterr() == ("", "")  # LAPACK complains there


@pytest.mark.parametrize("size", [0, 2**31, 2**32 + 1, 2**63, 2**64 - 1])
def test_sizes_that_cannot_be_indexed_are_refused(size):
    for make in (
        _core.euclidean,
        _core.sphere,
        _core.spd,
        _core.hyperbolic,
        _core.positive,
        _core.simplex,
        _core.hermitian_pd,
        _core.poincare_ball,
        lambda order: _core.symmetric(order, skew=True),
        lambda rows: _core.fixed_rank(rows, 2, 1),
        lambda rank: _core.fixed_rank(2, 2, rank),
        lambda count: _core.product([(_core.sphere(2), count)]),
        lambda entries: _core.python_manifold(None, 0, entries, 1.0),
    ):
        with pytest.raises(ValueError, match="entries"):
            make(size)
    for make in (_core.stiefel, _core.complex_stiefel, _core.grassmann, _core.oblique):
        for shape in ((size, 1), (size, size), (2, size)):
            with pytest.raises(ValueError, match=r"entries|columns"):
                make(*shape)


def test_bad_products_are_refused():
    large = _core.euclidean(2**30)
    for powers in ([], [(None, 1)], [(large, 1), (large, 1)]):
        with pytest.raises((ValueError, TypeError)):
            _core.product(powers)
    nested = _core.circle()
    for _ in range(64):
        nested = _core.product([(nested, 1)])
    with pytest.raises(ValueError, match="64 deep"):
        _core.product([(nested, 1)])


@pytest.mark.parametrize(
    "answer", [3, "text", (), (np.ones(9), np.ones(9)), np.ones(7), 1j * np.ones(2)], ids=repr
)
def test_the_python_adapter_measures_what_it_is_given(answer):
    class Methods:
        def coordinates(self, *_):
            return answer

        tangent = retract = coordinates

    native = _core.python_manifold(Methods(), 2, 2, 1.0)
    for call in (native.coordinates, native.tangent, native.retract):
        with pytest.raises((ValueError, TypeError, IndexError)):
            call(np.ones(2), np.ones(0), np.ones(2))
