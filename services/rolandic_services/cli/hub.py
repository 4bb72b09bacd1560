"""``rolandic up``, ``status`` and ``jars``."""

from rolandic_services.cli.options import HomeOption, JsonOption, SplitOption, open_home
from rolandic_services.cli.terminal import meter, print_json, print_table, say


def up(split: SplitOption = False, home: HomeOption = None) -> None:
    """Run the hub until Ctrl-C, restarting any of its processes that dies."""
    import logging
    import threading

    from rolandic_services.hub.jars import ensure_jars
    from rolandic_services.hub.supervisor import Hub
    from rolandic_services.processes import log_to, on_signals

    place, ending = open_home(home), threading.Event()
    with meter() as show:
        ensure_jars(show)
    log_to(logging.FileHandler(place.log("hub")))
    logging.getLogger("rolandic_services").addHandler(logging.StreamHandler())
    on_signals(ending.set)
    say(f"Starting the hub in {place.path}...")
    Hub(place, split).run(
        wanted=lambda: not ending.is_set(),
        on_ready=lambda address: say(
            f"The hub is ready, with Kafka at {address}. Ctrl-C stops it."
        ),
    )
    say("The hub has stopped.")


def status(as_json: JsonOption = False, home: HomeOption = None) -> None:
    """Show what is running in the home."""
    from rolandic_services.hub.status import status_of
    from rolandic_services.monitoring import is_healthy

    found = status_of(open_home(home))
    if as_json:
        print_json(found)
        return
    if found.hub_pid is None:
        print(f"No hub is running in {found.home}. `rolandic up` starts one.")
    else:
        state = f"ready, with Kafka at {found.broker}" if found.broker else "not ready yet"
        print(f"The hub in {found.home} is {state}.")
    if found.processes:
        rows: list[list[object]] = [
            [p.name, p.pid, "yes" if is_healthy(p.metrics_url) else "NO", p.metrics_url]
            for p in found.processes
        ]
        print_table(["process", "pid", "healthy", "metrics"], rows)


def jars() -> None:
    """Fetch Apache Kafka's jars ahead of time, and print their folder."""
    from rolandic_services.hub.jars import ensure_jars, jar_folder

    with meter() as show:
        ensure_jars(show)
    print(jar_folder())
