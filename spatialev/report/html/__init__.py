"""The report: one page that holds all that it needs."""
