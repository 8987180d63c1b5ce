"""Loads AiiDA for the commands that need it."""

import click

from aiida_friction.errors import FrictionError

profile_option = click.option("--profile", "-p", help="The AiiDA profile. [the default one]")


def load_profile(name: str | None) -> None:
    import aiida
    from aiida.common.exceptions import ConfigurationError

    try:
        aiida.load_profile(name)
    except ConfigurationError as error:
        raise FrictionError(f"cannot load the AiiDA profile ({error}): make one with `verdi presto`") from error
