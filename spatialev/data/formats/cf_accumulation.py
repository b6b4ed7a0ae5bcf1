"""Telling totals that accumulate through a day or a forecast from the totals of single steps.

ERA5-Land's hourly totals accumulate and ERA5's do not, under one name and in the same units. Only the values show it:
an accumulated total never falls, except where it starts afresh, which it does at fixed hours if at all.
"""

from __future__ import annotations

import numpy as np

# In mm. Smaller changes may come from packing each field on its own.
_LEAST_CHANGE = 0.01
# After a wet step, rain falls off more often than not. So a dozen without that are hardly chance.
_LEAST_WET_STEPS = 12
# Steady rain does not fall off either, but neither does it grow.
_LEAST_RISES = 4
# A model that is restarted now and then starts afresh at odd hours.
_MOST_FALLS_PER_RISE = 0.05


class Changes:
    """For each step of the day, how often it followed a wet one, and how often some cell then rose or fell."""

    def __init__(self, steps_a_day: int) -> None:
        self._steps_a_day = steps_a_day
        self._counts = np.zeros((3, steps_a_day), int)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def add(self, totals: np.ndarray, slots: np.ndarray) -> None:
        """Count the next totals ``(cells, steps)`` in mm, whose rising ``slots`` number the steps of the series."""
        if self._last is not None:
            # The pair that straddles two files is the only kind there is, if each file has one step.
            last_totals, last_slots = self._last
            self._count(np.c_[last_totals, totals[:, :1]], np.r_[last_slots, slots[:1]])
        self._count(totals, slots)
        self._last = totals[:, -1:].copy(), slots[-1:]

    def _count(self, totals: np.ndarray, slots: np.ndarray) -> None:
        follows = np.diff(slots) == 1
        time_of_day = slots[1:] % self._steps_a_day
        change = np.diff(totals, axis=1)
        was_wet = (totals[:, :-1] > _LEAST_CHANGE) & ~np.isnan(change)
        rose = was_wet & (change > _LEAST_CHANGE)
        fell = change < -_LEAST_CHANGE
        for counts, happened in zip(self._counts, (was_wet, rose, fell), strict=True):
            # Neighbouring cells share their storms, so a step counts once however many show it.
            is_counted = follows & happened.any(axis=0)
            counts += np.bincount(time_of_day[is_counted], minlength=self._steps_a_day)

    def accumulate(self) -> bool:
        """Whether the totals grow and do not fall, but for a fresh start every so many steps."""
        overall = self._counts.sum(axis=1, keepdims=True)
        for period in range(2, self._steps_a_day + 1):
            if self._steps_a_day % period:
                continue
            by_phase = self._counts.reshape(3, -1, period).sum(axis=1)
            n_wet, n_rises, n_falls = overall - by_phase
            has_evidence = (n_wet >= _LEAST_WET_STEPS) & (n_rises >= _LEAST_RISES)
            if (has_evidence & (n_falls <= _MOST_FALLS_PER_RISE * n_rises)).any():
                return True
        return False
