"""Commands that take their arguments as people type them: `--te 1 eV, 2 eV` and `--te 1eV --te 2eV`."""

import os
import re
from collections.abc import Collection
from typing import Any

import click

from aiida_friction.io.quantities import is_unit


class ForgivingCommand(click.Command):
    """Joins a value that the shell has split at a space, and adds up a repeated option that takes a list.

    Of any other option that is repeated the last value counts, as usual, and a warning says so.
    """

    def __init__(self, *args: Any, lists: Collection[str] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._lists = lists

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = {
            flag: option
            for option in self.params
            if isinstance(option, click.Option) and not option.is_flag
            for flag in option.opts
        }
        words, remaining, value_places = [], list(args), dict[click.Option, int]()
        while remaining and remaining[0] != "--":
            word = remaining.pop(0)
            flag, equals, value = word.partition("=") if word.startswith("--") else (word, "", "")
            if flag not in options or not (equals or remaining):
                words.append(word)
                continue
            option, value = options[flag], value if equals else remaining.pop(0)
            is_list = option.opts[0] in self._lists
            is_path = isinstance(option.type, click.Path)
            while remaining and not is_path and (separator := _separator(value, remaining[0], is_list)):
                value += separator + remaining.pop(0)
            if option in value_places and is_list:
                words[value_places[option]] += f",{value}"
                continue
            if option in value_places and not option.multiple and (earlier := words[value_places[option]]) != value:
                click.echo(f"Warning: {flag} takes one value, so {value} counts and {earlier} is dropped.", err=True)
            words += [flag, value]
            value_places[option] = len(words) - 1
        return super().parse_args(ctx, [*words, *remaining])


def _separator(value: str, following: str, is_list: bool) -> str | None:
    """Return the separator that joins the next word to an option's value, or None if it is an argument of its own."""
    if re.match(r"-[-A-Za-z]", following) or not following:
        return None
    # A settings file or a folder may well be called K or 300K.
    if os.path.exists(following):  # noqa: PTH110 (unlike pathlib's, this accepts any text)
        return None
    if value.endswith((",", ";", ":")) or following.startswith((",", ";", ":")):
        return " "
    if re.search(r"[\d.]$", value) and is_unit(re.split("[,;:]", following)[0]):
        return " "
    is_quantity = is_list and re.match(r"[\d.]", following) and re.match(r"[\d.]", value)
    # Without a unit before it, the space may mark thousands, which the reader of quantities refuses.
    return (", " if not value[-1].isdigit() else " ") if is_quantity else None
