"""What was learnt: the decoder, the kriged fields, their geometry, and realisations."""

from .terms import (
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
    "COORDINATES", "TERMS", "Model", "Outputs", "Prediction", "Prior", "Term", "check_integer",
    "checked_pairs",
]  # fmt: skip
