"""Balanced designs with smooth noise, on which classical tests of curves are exact."""

import numpy as np

T = np.arange(101.0)


def smooth_noise(rng, count, fwhm=20):
    """Draw stationary Gaussian curves of variance 1."""
    kernel = np.exp(-4 * np.log(2) * ((T - np.arange(-60, 161)[:, None]) / fwhm) ** 2)
    return rng.standard_normal((count, len(kernel))) @ (kernel / np.linalg.norm(kernel, axis=0))


def bumps(height):
    return height * (np.exp(-0.5 * ((T - 30) / 8) ** 2) - 0.9 * np.exp(-0.5 * ((T - 72) / 7) ** 2))


def two_samples(paired, count, height=2.6, seed=0):
    """Give the treated and the control curves, `count` of each."""
    rng = np.random.default_rng([seed, count, paired])
    shared = np.sin(T / 20) + paired * smooth_noise(rng, count)
    return shared + bumps(height) + smooth_noise(rng, count), shared + smooth_noise(rng, count)


def as_study(treated, control, paired):
    """Give a formula and its data."""
    count = len(treated)
    data = {"Y": np.vstack([treated, control]), "x": np.repeat([1.0, 0.0], count)}
    return "Y ~ x" + " + re(g)" * paired, data | {"g": np.tile(np.arange(count), 2)}
