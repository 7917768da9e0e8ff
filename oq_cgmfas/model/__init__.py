"""What was learnt: the decoder, the kriged fields, their geometry, and realisations."""

from .terms import (
    ALL_TERMS,
    COORDINATES,
    TERMS,
    Model,
    Outputs,
    Prediction,
    Prior,
    Term,
    check_integer,
    checked_pairs,
)

__all__ = [
    "ALL_TERMS",
    "COORDINATES",
    "TERMS",
    "Model",
    "Outputs",
    "Prediction",
    "Prior",
    "Term",
    "check_integer",
    "checked_pairs",
]
