"""What a command tells its user: progress, warnings and a summary."""

import json
import sys
import time
from typing import Any

import click

_JSON_INTERVAL = 0.1


class Console:
    """Progress bars on a terminal, or one JSON object a line on standard output for a program.

    The objects are ``{"event": "progress", "stage", "done", "total"}`` and
    ``{"event": "warning" | "summary", "message"}``. Errors go to standard error as plain text.
    """

    def __init__(self, mode: str) -> None:
        self._json = mode == "json"
        self._show_bars = mode == "bar" and sys.stderr.isatty()
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}
        self._last = ("", 0.0)

    def __enter__(self) -> "Console":
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_bars()

    def progress(self, stage: str, done: int, total: int) -> None:
        """A `Progress` callback."""
        if self._json:
            now = time.monotonic()
            if done == total or stage != self._last[0] or now - self._last[1] > _JSON_INTERVAL:
                self._last = (stage, now)
                self._emit(event="progress", stage=stage, done=int(done), total=int(total))
        elif self._show_bars:
            if self._bars is None:
                from rich import console, progress

                self._bars = progress.Progress(console=console.Console(stderr=True), transient=True)
                self._bars.start()
            if stage not in self._tasks:
                self._tasks[stage] = self._bars.add_task(stage)
            self._bars.update(self._tasks[stage], completed=done, total=total)

    def warn(self, message: str) -> None:
        """Tell of something that the user should check."""
        self._write("warning", message, f"Warning: {message}")

    def say(self, message: str) -> None:
        """Print a line of the summary."""
        self._write("summary", message, message)

    def _write(self, event: str, message: str, text: str) -> None:
        if self._json:
            self._emit(event=event, message=message)
        else:
            self._close_bars()
            click.echo(text, err=event == "warning")

    def _emit(self, **fields: object) -> None:
        click.echo(json.dumps(fields))

    def _close_bars(self) -> None:
        if self._bars is not None:
            self._bars.stop()
            self._bars, self._tasks = None, {}
