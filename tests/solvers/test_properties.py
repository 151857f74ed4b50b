"""Whatever the objective does, a run ends at a valid point that is no worse than the start."""

import zlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rqnbm import manifolds, minimize
from rqnbm._solvers.names import METHODS

sizes = st.integers(1, 5)
spaces = st.one_of(
    st.builds(manifolds.Euclidean, sizes),
    st.builds(manifolds.Sphere, sizes),
    st.builds(manifolds.SpecialOrthogonal, sizes),
    st.builds(manifolds.Oblique, sizes, sizes),
    st.builds(lambda n, p: manifolds.Stiefel(n + p, p), sizes, sizes),
    st.builds(lambda n, p: manifolds.Grassmann(n + p, p), sizes, sizes),
    st.builds(manifolds.Positive, sizes),
    st.builds(manifolds.Simplex, sizes),
)

FAULTS = {
    "none": lambda value, g, rng: (value, g),
    "nan": lambda value, g, rng: (np.nan, g),
    "minus infinity": lambda value, g, rng: (-np.inf, g),
    "infinite subgradient": lambda value, g, rng: (value, np.full_like(g, np.inf)),
    "huge subgradient": lambda value, g, rng: (value, np.sign(g) * 1e150),
    "wrong sign": lambda value, g, rng: (value, -g),
    "random subgradient": lambda value, g, rng: (value, rng.standard_normal(g.shape)),
    "jump": lambda value, g, rng: (value + rng.normal(), g),
}


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    manifold=spaces,
    method=st.sampled_from(list(METHODS)),
    fault=st.sampled_from(list(FAULTS)),
    rate=st.sampled_from([0.05, 0.5, 1]),
    unit=st.sampled_from([1e-200, 1e-30, 1, 1e30, 1e200]),
    use_max=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_run_ends_validly(manifold, method, fault, rate, unit, use_max, seed):
    rng = np.random.default_rng(seed)
    x0 = manifold.random_point(rng)
    matrix, target = rng.standard_normal((7, x0.size)), rng.standard_normal(7)

    def fun(x):
        with np.errstate(all="ignore"):
            residuals = matrix @ x.ravel() - target
            weights = np.sign(residuals)
            if use_max:
                weights *= np.arange(7) == np.abs(residuals).argmax()
            honest = unit * (weights @ residuals), unit * (weights @ matrix).reshape(x.shape)
            here = np.random.default_rng(zlib.crc32(x.tobytes()))  # a function of x alone
            faulty = here.random() < rate and not np.allclose(x, x0, rtol=1e-13, atol=0)
            return FAULTS[fault](*honest, here) if faulty else honest

    result = minimize(fun, x0, manifold, method=method, maxfev=150, rng=seed)
    assert result.nfev <= 150
    assert np.allclose(manifold.project(result.x), result.x, rtol=1e-12, atol=1e-12)
    assert result.fun == fun(result.x)[0]
    assert result.fun <= fun(x0)[0] + 1e-12 * unit
    assert not np.isnan(result.stationarity)
