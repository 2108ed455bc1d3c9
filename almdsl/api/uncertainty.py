"""The uncertainty of a fit, with the way to print it."""

from almdsl.present.summary import uncertainty_summary
from almdsl.results.fits import uncertainty


class Uncertainty(uncertainty.Uncertainty):
    """How well the data determines a fit, to first order. What it cannot determine has NaN.

    Attributes:
        kind: What the noise is from: `"residuals"`, `"absolute_weights"` or `"likelihood"`.
        observations: The number of squares. This and the next two are `None` for a likelihood.
        degrees_of_freedom: The observations less the parameters that they determine.
        residual_standard_deviation: The scatter of an observation of the mean weight.
    """

    def __str__(self) -> str:
        return uncertainty_summary(self)
