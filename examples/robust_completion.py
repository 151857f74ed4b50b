"""A matrix of low rank from a third of its entries, of which a tenth are grossly wrong.

Least squares spreads each wrong entry over its row and column. The absolute deviations recover the
matrix exactly. Only the observed entries are ever computed, so the same code fits far larger ones.
Usage: python examples/robust_completion.py
"""

import numpy as np
from scipy import sparse

import rqnbm
from rqnbm.manifolds import FixedRank

SHAPE = (200, 150)
RANK = 3
OBSERVED = 1 / 3
WRONG = 0.1

rng = np.random.default_rng(0)
truth = rng.standard_normal((SHAPE[0], RANK)) @ rng.standard_normal((RANK, SHAPE[1]))
rows, columns = np.nonzero(rng.random(SHAPE) < OBSERVED)
wrong = rng.random(len(rows)) < WRONG
values = truth[rows, columns] + wrong * rng.uniform(-10, 10, len(rows))


def scattered(entries):
    return sparse.coo_array((entries, (rows, columns)), shape=SHAPE)


def residuals(point):
    left, right = point
    return np.einsum("ik,ik->i", left[rows], right[columns]) - values


def misfit(point, power):
    left, right = point
    errors = residuals(point)
    slopes = scattered(power * np.abs(errors) ** (power - 1) * np.sign(errors))
    return (np.abs(errors) ** power).sum(), (slopes @ right, slopes.T @ left)


manifold = FixedRank(*SHAPE, RANK)
start = manifold.project(scattered(values / OBSERVED))
fits = {
    "least squares": rqnbm.minimize(misfit, start, manifold, args=2),
    "least deviations": rqnbm.minimize(misfit, start, manifold, args=1),
}

print(f"{len(rows)} of {truth.size} entries are observed, and {wrong.sum()} of those are wrong.")
print(f"{'':18} relative error   entries not fitted")
for name, fit in fits.items():
    error = np.linalg.norm(fit.x[0] @ fit.x[1].T - truth) / np.linalg.norm(truth)
    print(f"{name:18} {error:14.1e} {np.sum(np.abs(residuals(fit.x)) > 1e-6):20}")
