"""Skill on held-out data, and the report of it."""

from .held_out import (
    INTERVALS,
    RESAMPLES,
    ROWS,
    assign_folds,
    cross_validate,
    skill,
    skill_columns,
    within_event_squares,
)

__all__ = [
    "INTERVALS",
    "RESAMPLES",
    "ROWS",
    "assign_folds",
    "cross_validate",
    "skill",
    "skill_columns",
    "within_event_squares",
]
