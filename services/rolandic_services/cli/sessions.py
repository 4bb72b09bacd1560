"""``rolandic enrol`` and ``rolandic session ...``."""

import time
from typing import Annotated, Any

import typer

from rolandic_services.cli.options import HomeOption, JsonOption, ask_hub
from rolandic_services.cli.terminal import meter, print_json, print_table

app = typer.Typer(name="session", help="Begin, list and control sessions.", no_args_is_help=True)

Id = Annotated[int, typer.Argument(metavar="ID", min=1, help="The session's number.")]
Pseudonym = Annotated[str, typer.Argument(metavar="PSEUDONYM", help="Never the real name.")]

_ACTIONS = {
    "pause": "Pause a session, after the trial under way.",
    "resume": "Go on after a pause or a problem.",
    "skip": "Go past the signal check, or past the rest of the block.",
    "start": "Start a held session without the other sites.",
    "abort": "End a session now. What was recorded is kept.",
}


def _tell(session: dict[str, Any], as_json: bool, resumed: bool = False) -> None:
    if as_json:
        print_json(session)
    else:
        where = f"{session['participant']} at {session['site']}"
        # The state is the edge's, which has not heard yet.
        state = "resuming" if resumed and session["state"] == "paused" else session["state"]
        print(f"Session {session['id']}, {where}: {state}. {session['message']}".strip())


def enrol(
    pseudonym: Pseudonym,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Such as the handedness.")] = "",
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose operators may see the participant.")
    ] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Enrol a participant."""
    found = ask_hub(
        home, "POST", "participants", {"pseudonym": pseudonym, "note": note, "site": site}
    )
    if as_json:
        print_json(found)
    else:
        print(f"Enrolled {found['pseudonym']}, who is {found['subject']} in BIDS and in MLflow.")


@app.command()
def begin(
    pseudonym: Pseudonym,
    site: Annotated[str, typer.Option(metavar="NAME", help="The lab.")],
    together: Annotated[bool, typer.Option("--together", help="Wait for a joint start.")] = False,
    from_block: Annotated[int, typer.Option(metavar="N", help="The block to begin with.")] = 1,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Begin a session, which then goes through its blocks by itself."""
    asked = {"participant": pseudonym, "site": site, "together": together, "from_block": from_block}
    _tell(ask_hub(home, "POST", "sessions", asked), as_json)


@app.command()
def together(
    patience: Annotated[
        float, typer.Option(metavar="S", help="How long to wait for a site that is not ready.")
    ] = 30.0,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Start all held sessions at one moment."""
    start = ask_hub(home, "POST", "starts", {"patience_s": patience})
    with meter() as show:
        while start["state"] != "done":
            behind = ", ".join(name for name, site in start["sites"].items() if site["not_ready"])
            show("Starting" if start["state"] == "starting" else "Arming the sites", detail=behind)
            time.sleep(0.25)
            start = next(
                each for each in ask_hub(home, "GET", "starts") if each["id"] == start["id"]
            )
    if as_json:
        print_json(start)
        return
    for name, site in start["sites"].items():
        if "late_ms" in site:
            offset = f"{site['clock_offset_s']:+.3f} s ± {site['uncertainty_ms']:.1f} ms"
            print(f"{name}: started. Its clock is {offset} from the hub's.")
        else:
            print(f"{name}: NOT started. {site['not_ready'] or 'It did not report its start.'}")
    if start["spread_ms"] is not None:
        print(f"Spread: {start['spread_ms']:.1f} ms")


@app.command("list")
def list_sessions(as_json: JsonOption = False, home: HomeOption = None) -> None:
    """List the latest sessions."""
    sessions = ask_hub(home, "GET", "sessions")
    if as_json:
        print_json(sessions)
        return
    keys = ["id", "participant", "site", "state", "trials", "accuracy", "message"]
    for session in sessions:
        session["accuracy"] = (
            session["accuracy"] if session["accuracy"] is None else f"{session['accuracy']:.0%}"
        )
    print_table(keys, [[session[key] for key in keys] for session in sessions])


@app.command()
def show(id: Id, home: HomeOption = None) -> None:
    """Print a session with its runs and trials, as JSON."""
    print_json(ask_hub(home, "GET", f"sessions/{id}"))


@app.command()
def repeat(
    id: Id,
    block: Annotated[
        int | None, typer.Option(metavar="N", help="Which.  [default: the one that ran last]")
    ] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Run a block again, and go on from there."""
    _tell(ask_hub(home, "POST", f"sessions/{id}/repeat", block=block), as_json)


def _add_action(action: str, help: str) -> None:
    @app.command(action, help=help)
    def act(id: Id, as_json: JsonOption = False, home: HomeOption = None) -> None:
        _tell(ask_hub(home, "POST", f"sessions/{id}/{action}"), as_json, action == "resume")


for _action in _ACTIONS.items():
    _add_action(*_action)
