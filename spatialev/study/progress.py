"""How a long job tells of its progress."""

from spatialev.waiting import tell_stage, tell_steps


class Progress:
    """A listener to a job's progress, which passes it on to ``waiting.py``. The commands have a subclass."""

    def stage(self, name: str, total: int | None = None) -> None:
        """A new stage begins, of ``total`` steps if that is known."""
        tell_stage(name, total)

    def advance(self, steps: int = 1) -> None:
        """Some steps of the stage are done."""
        tell_steps(steps)

    def note(self, text: str) -> None:
        """Something was left out, changed or reused."""


SILENT = Progress()
