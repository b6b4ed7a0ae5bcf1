"""Return levels, waiting times and other measures of risk, for distributions that are given."""
