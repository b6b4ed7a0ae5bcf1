"""Trend tests, long memory and surrogate series. Nothing here knows of extremes."""
