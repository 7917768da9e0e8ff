"""The GSIM outside a job: on tables, for scenarios and spectra, and in finished results."""
