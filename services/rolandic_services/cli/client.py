"""The coordinator's HTTP API, as the commands use it."""

import json
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

from rolandic.errors import HubError, RolandicError
from rolandic_services.home import Home
from rolandic_services.loopback import direct
from rolandic_services.status import status_of


def ask(home: Home, method: str, path: str, body: object = None, **query: object) -> Any:
    """``body`` goes as it is if it is bytes, and otherwise as JSON."""
    if (url := status_of(home).console_url) is None:
        raise HubError(f"No coordinator is running in {home.path}.", "Start it with `rolandic up`.")
    given = urllib.parse.urlencode({key: x for key, x in query.items() if x is not None})
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"}
    request = urllib.request.Request(f"{url}api/{path}?{given}", data, headers, method=method)
    try:
        with direct().open(request, timeout=90) as response:
            return json.load(response)
    except urllib.error.HTTPError as refusal:
        with refusal:
            if refusal.code < 500:
                raise RolandicError(**json.load(refusal)) from None
        raise HubError("The coordinator failed.", f"See {home.log('coordinator')}.") from None
    except OSError as error:
        raise HubError(f"The coordinator at {url} does not answer.", "Try again.") from error
