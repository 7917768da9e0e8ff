"""Condition a trained model on more recordings, without its training table."""
