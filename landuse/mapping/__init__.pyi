from .coefficients import Surfaces as Surfaces
from .coefficients import surfaces as surfaces
from .probabilities import probability_maps as probability_maps
from .samples import plot_samples as plot_samples
