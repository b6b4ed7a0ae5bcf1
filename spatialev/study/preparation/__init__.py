"""What a run settles before it fits: the period, and which data cannot be trusted."""
