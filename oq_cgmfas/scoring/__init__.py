"""How well a GSIM predicts recordings, beside its ergodic base; and hazard curves."""
