"""The ``rolandic`` command.

Modules here import the heavy packages inside their commands, so that ``--help`` answers at once.
"""

import sys

from rolandic.errors import RolandicError

_INTERRUPTED = 130


def main() -> None:
    from rolandic_services.cli.app import app
    from rolandic_services.cli.deployment import add_commands
    from rolandic_services.cli.terminal import complain

    if not any(
        group.typer_instance and group.typer_instance.info.name == "site"
        for group in app.registered_groups
    ):
        add_commands(app)

    try:
        app()
    except RolandicError as error:
        complain(error)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
