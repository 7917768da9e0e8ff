"""Models on disk: the file, the registry of bundled ones, and their description."""
