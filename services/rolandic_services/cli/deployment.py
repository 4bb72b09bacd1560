"""The commands of whoever runs a hub for others."""

import typer

from rolandic_services.cli import forget, letters, serve, sites, users


def add_commands(app: typer.Typer) -> None:
    for command in (forget.forget, serve.serve, serve.setup, letters.dead_letters):
        app.command(short_help=(command.__doc__ or "").splitlines()[0])(command)
    app.add_typer(sites.app)
    app.add_typer(users.app)
