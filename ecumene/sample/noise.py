"""Random surfaces that look like terrain."""

from __future__ import annotations

import numpy as np


def fractal_noise(
    rng: np.random.Generator, shape: tuple[int, int], *, largest: float, slope: float = 1.8
) -> np.ndarray:
    """A surface of mean 0 and deviation 1, with features up to about `largest` cells across.

    Amplitude falls with frequency to the power `slope`, so a larger one is smoother.
    """
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    spectrum = np.fft.rfft2(rng.standard_normal(shape)) / np.hypot(frequency, 1 / largest) ** slope
    surface = np.fft.irfft2(spectrum, s=shape)
    return (surface - surface.mean()) / surface.std()
