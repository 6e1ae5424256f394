"""The `serve` command."""

import socket
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, urlencode

from typer import Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.terminal import complain, say
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause


def serve(
    host: Annotated[str, Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: flags.Port = 8000,
    workers: Annotated[int, Option(metavar="N", min=1, max=256, help="Server processes.")] = 1,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Answer requests for images over HTTP."""
    check_address(host, port)
    run_server(host, port, workers, data, parameter_file)


def check_address(host: str, port: int) -> None:
    """Raise InputError if the server could not listen on this address."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except (OSError, UnicodeError, TypeError) as error:
        reason = cause(error).split(" (while")[0]
        raise InputError(
            f"cannot listen on {host} port {port}: {reason}; choose another --port or --host"
        ) from error


def run_server(
    host: str, port: int, workers: int, data: Path | None, parameter_file: Path | None = None
) -> None:
    """Check the settings, print example URLs, and serve until stopped."""
    from realitysim_server.app.middleware.access import READ_ONLY, is_read_only
    from realitysim_server.app.serving import run_workers
    from realitysim_server.app.settings import load_settings, load_vision

    settings = load_settings(data).model_copy(update={"host": host})
    settings.parameters = parameter_file or settings.parameters
    # Check the vision files here, since a worker would only log a traceback for a bad one.
    load_vision(settings)
    load_tuning(settings.parameters)
    address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
    with settings.open_store() as store:
        say(f"Serving {store.description} at {address} (Ctrl-C stops). Open that for the page.")
        venues = store.venues()
    if is_read_only(settings):
        complain("warning", READ_ONLY)
    if not venues:
        say("There is no venue yet. Add one with: realitysim ingest RECORDING --venue NAME")
    for venue in venues:
        if pose := venue.example_pose:
            query = urlencode({name: f"{getattr(pose, name):.3f}" for name in ("x", "y", "yaw")})
            label = f"{venue.name} (synthetic)" if venue.synthetic else venue.name
            say(f"{label}: {address}/v1/venues/{quote(venue.name, safe='')}/image?{query}")
    run_workers(settings, port, workers)
