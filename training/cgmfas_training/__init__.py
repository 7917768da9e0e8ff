"""Build CGM-FAS model files and their Gaussian-process reference from a flatfile."""
