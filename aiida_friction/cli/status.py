"""`aiida-friction status`."""

import click

from aiida_friction.cli._aiida_folder import require_writable_aiida_folder
from aiida_friction.cli._options import profile_option


@click.command("status")
@click.argument("node", required=False)
@profile_option
def command(node: str | None, profile: str | None) -> None:
    """Show the progress of running sweeps and studies.

    For each unfinished run, this prints the finished state points, the jobs, the estimated time left, and anything that
    holds the run up.

    NODE selects one run by its number (PK) or UUID. The exit status is 1 if a run has failed or cannot go on without
    your help.
    """
    require_writable_aiida_folder(only_if_missing=True)
    from aiida_friction.campaigns.obstacles import obstacles
    from aiida_friction.campaigns.progress import load_campaign, progress, unfinished_campaigns
    from aiida_friction.results.nodes import load_profile

    load_profile(profile)
    campaigns = [load_campaign(node)] if node else unfinished_campaigns()
    if not campaigns:
        click.echo("No sweep or convergence study is running.")
    is_held_up = False
    for campaign in campaigns:
        click.echo(progress(campaign))
        for obstacle in obstacles(campaign):
            click.echo(f"  {obstacle}")
            is_held_up = True
    if is_held_up:
        raise SystemExit(1)
