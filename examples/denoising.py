"""Noise in the colours of a photograph, removed by total variation on the sphere.

A pixel is a brightness times a unit vector, its chromaticity. Noise is added to the unit vectors.
A blur removes it too, but mixes the colours on the two sides of an edge.
The photograph is flower.jpg, bundled with scikit-learn, which credits it to danielbuechele
(www.flickr.com/photos/vultilion) under CC BY 2.0. It is cropped and reduced here.
Usage: python examples/denoising.py [picture.png]
"""

import sys

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image

import rqnbm
from rqnbm.manifolds import Sphere
from rqnbm.problems import TotalVariation

SIDE = 96
NOISE = 0.15
WEIGHT = 0.15


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


crop = load_sample_image("flower.jpg")[30:414, 120:504]
photograph = (crop.reshape(SIDE, 4, SIDE, 4, 3).mean(axis=(1, 3)) + 1) / 256
truth = unit(photograph)
noisy = unit(truth + np.random.default_rng(0).normal(0, NOISE, truth.shape))

result = rqnbm.minimize(TotalVariation(noisy, Sphere(3), WEIGHT), tol=1e-4, maxiter=300)


def error_in_degrees(image):
    return np.degrees(np.arccos(np.sum(image * truth, axis=-1).clip(-1, 1))).mean()


blurs = (unit(gaussian_filter(noisy, (width, width, 0))) for width in np.arange(0.5, 3, 0.1))
fits = {"noisy": noisy, "best blur": min(blurs, key=error_in_degrees), "total variation": result.x}
print("Mean error of the colours, in degrees:")
for name, image in fits.items():
    print(f"{name:16} {error_in_degrees(image):6.2f}")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    brightness = np.linalg.norm(photograph, axis=-1, keepdims=True)
    figure, panels = plt.subplots(1, 4, figsize=(8, 2.3), layout="constrained")
    for axes, (name, image) in zip(panels, {"original": truth, **fits}.items(), strict=True):
        axes.imshow((brightness * image).clip(0, 1))
        axes.set_title(name)
        axes.set_axis_off()
    figure.savefig(sys.argv[1], dpi=90)
