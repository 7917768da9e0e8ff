"""Gaussian processes: kernels, hyperparameters, the joint process and the paper's."""
