"""From a model's terms to the mean and sigma of an intensity measure."""

from .measures import FourierMeasures, Measures, ResponseMeasures
from .moments import Moments, adjust

__all__ = ["FourierMeasures", "Measures", "Moments", "ResponseMeasures", "adjust"]
