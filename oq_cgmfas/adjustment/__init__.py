"""From a model's terms to the mean and sigma of an intensity measure."""

from .moments import FourierMeasures, Measures, Moments, ResponseMeasures, adjust

__all__ = ["FourierMeasures", "Measures", "Moments", "ResponseMeasures", "adjust"]
