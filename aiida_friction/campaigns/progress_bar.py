"""The progress bar of a run in a terminal."""

import asyncio
import logging
import re
import time
from types import TracebackType

from aiida import orm
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn
from rich.table import Column

from aiida_friction.campaigns.progress import duration_text, present_state, step_in_words

_UPDATE_SECONDS = 1
# Looking at a campaign of thousands of jobs takes time, so it is done less often there.
_MOST_SHARE_OF_TIME = 0.02
# A calculator's stage is no job, so only the work chain's report tells of it.
_CALCULATOR_STAGE = re.compile(r"(\w+): \d+ steps at \d+ K with (\S+)$")


class ProgressBar(logging.Handler):
    """Shows the current step and the time left. Of the work chains' reports, it prints the warnings."""

    def __init__(self, campaign: orm.WorkChainNode, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__()
        self._campaign, self._loop, self._start = campaign, loop, time.monotonic()
        self._share_done, self._warnings = 0.0, set[str]()
        step_column = Column(no_wrap=True, overflow="ellipsis", ratio=1)
        self._display = Progress(
            SpinnerColumn(),
            BarColumn(bar_width=12),
            TaskProgressColumn(),
            TextColumn("{task.fields[left]}"),
            TextColumn("{task.description}", markup=False, table_column=step_column),
            console=Console(stderr=True),
            transient=True,
            expand=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._display.add_task("planning", total=1, left="")

    def __enter__(self) -> "ProgressBar":
        self._display.start()
        self._timer = self._loop.call_later(0, self._update_from_time_to_time)
        return self

    def __exit__(self, _kind: object, _error: object, _traceback: TracebackType | None) -> None:
        self._timer.cancel()
        self._display.stop()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage().partition("]: ")[2]
        if stage := _CALCULATOR_STAGE.match(text):
            self._update()
            self._display.update(self._task, description=f"{step_in_words(stage[1])} with {stage[2]}", refresh=True)
        elif (text.startswith("warning: ") or "failed" in text) and text not in self._warnings:
            self._warnings.add(text)
            self._display.console.print(
                text.replace("warning: ", "Warning: ", 1), markup=False, highlight=False, soft_wrap=True
            )

    def _update_from_time_to_time(self) -> None:
        before = time.monotonic()
        self._update()
        delay = max(_UPDATE_SECONDS, (time.monotonic() - before) / _MOST_SHARE_OF_TIME)
        self._timer = self._loop.call_later(delay, self._update_from_time_to_time)

    def _update(self) -> None:
        doing, seconds_left = present_state(self._campaign)
        if doing:
            self._display.update(self._task, description=doing)
        if seconds_left is not None:
            elapsed = time.monotonic() - self._start
            # The bar waits while the estimate grows.
            self._share_done = min(max(self._share_done, elapsed / (elapsed + seconds_left + 1)), 0.99)
            self._display.update(
                self._task, completed=self._share_done, left=f"about {duration_text(seconds_left)} left"
            )
