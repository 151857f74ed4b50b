"""Orthonormal components that each use only some of 30 measurements of tumours.

An L1 penalty on the loadings gives up a little variance for many zeros. The data is the Wisconsin
diagnostic breast cancer set bundled with scikit-learn.
Usage: python examples/sparse_pca.py [picture.png]
"""

import sys

import numpy as np
from sklearn.datasets import load_breast_cancer

import rqnbm
from rqnbm.problems import SparsePCA

COMPONENTS = 4
PENALTY = 1.0
ZERO = 1e-4

tumours = load_breast_cancer()
data = tumours.data - tumours.data.mean(axis=0)
data /= np.linalg.norm(data, axis=0)

problem = SparsePCA(data, COMPONENTS, PENALTY)
result = rqnbm.minimize(problem)  # starts from PCA, which is initial_point()
fits = {"PCA": problem.initial_point(), "sparse PCA": result.x}

print(f"{'':12}variance explained   loadings above {ZERO}")
for name, loadings in fits.items():
    share = np.sum((data @ loadings) ** 2) / np.sum(data**2)
    print(f"{name:12}{share:18.1%}   {np.sum(np.abs(loadings) > ZERO)} of {loadings.size}")

print("\nThe largest loadings of each sparse component:")
for column in np.abs(result.x.T):
    largest = np.argsort(-column)[:3]
    print(" ", ", ".join(tumours.feature_names[largest[column[largest] > ZERO]]))

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure, rows = plt.subplots(len(fits), figsize=(6.5, 3.8), sharex=True, layout="constrained")
    for axes, (name, loadings) in zip(rows, fits.items(), strict=True):
        sizes = np.ma.masked_less(np.abs(loadings.T), ZERO)
        axes.imshow(sizes, cmap="Blues", vmin=-0.1, vmax=0.6)
        axes.set(title=name, yticks=range(COMPONENTS))
    axes.set_xticks(range(data.shape[1]), tumours.feature_names, rotation=90, fontsize=7)
    figure.savefig(sys.argv[1], dpi=90)
