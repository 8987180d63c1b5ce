"""Loads AiiDA late, for the commands that need it."""

from aiida_friction.errors import FrictionError


def load_profile(name: str | None) -> None:
    """Load the named profile; without a name, keep the loaded one or take the default."""
    import aiida
    from aiida.common.exceptions import ConfigurationError

    try:
        aiida.load_profile(name)
    except ConfigurationError as error:
        raise FrictionError(f"cannot load the AiiDA profile ({error}): make one with `verdi presto`") from error
