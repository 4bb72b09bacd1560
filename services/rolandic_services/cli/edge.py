"""``rolandic edge``."""

from typing import Annotated

import typer

from rolandic.names import require_name
from rolandic_services.cli import options
from rolandic_services.cli.hub import PortOption


def edge(
    site: Annotated[str, typer.Option(metavar="NAME", help="This lab's name in the study.")],
    eeg: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The EEG's LSL stream.  [default: as the study says]"),
    ] = None,
    markers: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The marker stream of the lab's own presentation."),
    ] = None,
    channels: options.ChannelsOption = None,
    unit: options.UnitOption = None,
    port: PortOption = 0,
    network: options.NetworkOption = False,
    tethered: Annotated[bool, typer.Option("--tethered", hidden=True)] = False,
    home: options.HomeOption = None,
) -> None:
    """Run a lab's edge agent and participant screen until Ctrl-C."""
    import logging
    import threading

    from rolandic.signal.units import require_unit
    from rolandic.study.plan import Site
    from rolandic_services import lsl, processes
    from rolandic_services.cli.terminal import say
    from rolandic_services.edge.opening import claim_site, open_station
    from rolandic_services.hub.partitions import partition_of
    from rolandic_services.status import status_of

    require_name(site, "site")
    if unit is not None:
        require_unit(unit)
    place, stop = options.open_home(home), threading.Event()
    given = Site(eeg=eeg, markers=markers, channels=options.split_names(channels), unit=unit)
    with claim_site(place, site):
        # The demo keeps its edges' output in that same log.
        processes.log_to(logging.FileHandler(place.log(f"edge-{site}")))
        if tethered:
            processes.on_orphaned(stop.set)
        else:
            logging.getLogger("rolandic_services.edge").addHandler(logging.StreamHandler())
        processes.on_signals(stop.set)
        lsl.configure(network)
        if status_of(place).broker is None:
            say(f"Waiting for a hub in {place.path}. `rolandic up` starts one.")
        while (broker := status_of(place).broker) is None:
            if stop.wait(0.2):
                return
        link = broker, partition_of(place, site)
        with open_station(place, site, link, given, port, stop) as station:
            say(f"The edge of {site} is up. Participant screen: {station.screen_url}")
            station.serve()
