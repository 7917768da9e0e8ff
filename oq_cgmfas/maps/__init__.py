"""Maps of terms: their sites, and the options and output that both commands share."""
