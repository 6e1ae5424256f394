"""The command `parameters`."""

import typer

from realitysim_server.app.flags import common as flags
from realitysim_server.app.tuning import load_tuning
from realitysim_server.formats.parameter_file import parameters_as_yaml


def parameters(parameter_file: flags.ParameterFile = None, data: flags.UnusedData = None) -> None:
    """Print the algorithms' tuning values as a parameter file, with units and sources."""
    typer.echo(parameters_as_yaml(load_tuning(parameter_file)))
