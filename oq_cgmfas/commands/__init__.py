"""What `oq-cgmfas` and `cgmfas-train` share: options, errors, and the making of a map."""
