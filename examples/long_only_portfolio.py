"""A portfolio with the least loss in its worst months, under bounds and constraints.

The risk is the expected shortfall, the mean of the worst 5% of the losses. Weights lie between 0
and a cap, add up to 1, and earn a given mean return. The returns are simulated, and every third
asset crashes now and then. Variance cannot tell those from assets that jump upwards.
Usage: python examples/long_only_portfolio.py [picture.png]
"""

import sys

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import rqnbm

MONTHS, ASSETS, WORST = 600, 18, 30
CAP = 0.15

rng = np.random.default_rng(0)
jumps = 0.15 * (rng.random((MONTHS, 2)) < 0.04)
returns = rng.normal(0, 0.03, (MONTHS, ASSETS)) + rng.normal(0, 0.01, (MONTHS, 1))
returns[:, ::3] -= jumps[:, :1]
returns[:, 1::3] += jumps[:, 1:]
means = np.where(np.arange(ASSETS) % 3 == 2, 0.004, 0.01) + rng.normal(0, 0.001, ASSETS)
returns += means - returns.mean(axis=0)


def shortfall(weights):
    worst = returns[np.argsort(returns @ weights)[:WORST]].mean(axis=0)
    return -worst @ weights, -worst


def variance(weights):
    deviations = (returns - means) @ weights
    return deviations @ deviations / MONTHS, 2 * deviations @ (returns - means) / MONTHS


limits = {
    "bounds": Bounds(0, CAP),
    "constraints": [LinearConstraint(np.ones(ASSETS), 1, 1), LinearConstraint(means, lb=0.009)],
}
fits = {
    "least variance": rqnbm.minimize(variance, np.zeros(ASSETS), **limits),
    "least shortfall": rqnbm.minimize(shortfall, np.zeros(ASSETS), **limits),
}

print(f"{'':17}shortfall  mean return  assets held")
for name, fit in fits.items():
    print(f"{name:17}{shortfall(fit.x)[0]:9.2%}{means @ fit.x:13.2%}{np.count_nonzero(fit.x):13}")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
    for shift, (name, fit) in zip((-0.2, 0.2), fits.items(), strict=True):
        left.bar(np.arange(ASSETS) + shift, 100 * fit.x, 0.4, label=name)
        right.plot(np.arange(WORST) + 1, -100 * np.sort(returns @ fit.x)[:WORST], label=name)
    left.axhline(100 * CAP, color="gray", linestyle=":")
    left.set(xlabel="asset (those marked crash)", ylabel="weight, %", xticks=range(0, ASSETS, 3))
    left.set_yticks([0, 5, 10, 15])
    right.set(xlabel="the worst months", ylabel="loss, %")
    right.legend()
    figure.savefig(sys.argv[1], dpi=90)
