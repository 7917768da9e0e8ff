"""The two recipes of the conditional VAE, and their training loop."""
