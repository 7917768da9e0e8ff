"""From one or several flatfiles to the records of one model."""
