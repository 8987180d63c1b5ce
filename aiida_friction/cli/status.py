"""`aiida-friction status`."""

import click

from aiida_friction.cli._options import profile_option
from aiida_friction.profile import load_profile


@click.command("status")
@click.argument("node", required=False)
@profile_option
def command(node: str | None, profile: str | None) -> None:
    """Show how far the unfinished campaigns are, and what holds them up.

    NODE is the PK or UUID of one work chain. The exit status is 1 if one has failed or needs your help.
    """
    load_profile(profile)
    from aiida_friction.campaigns.status import load_campaign, obstacles, progress, unfinished_campaigns

    campaigns = [load_campaign(node)] if node else unfinished_campaigns()
    if not campaigns:
        click.echo("No campaign is running.")
    is_held_up = False
    for campaign in campaigns:
        click.echo(progress(campaign))
        for obstacle in obstacles(campaign):
            click.echo(f"  {obstacle}")
            is_held_up = True
    if is_held_up:
        raise SystemExit(1)
