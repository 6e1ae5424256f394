"""The settings that are read from environment variables."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, ValidationError

from realitysim_server.app.storage_settings import PREFIX, StorageSettings
from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.objects.options import VisionOptions


class Settings(StorageSettings):
    """The server's settings, as docs/operation.md describes them.

    `serve` sets `host` and `localizer_process` itself.
    """

    host: str = "127.0.0.1"
    token: SecretStr | None = None
    cache_mb: int = Field(default=512, ge=0)
    weights: Path | None = None
    fitness: Path | None = None
    parameters: Path | None = None

    max_waiting: int = Field(default=128, ge=1)
    max_upload_mb: int = Field(default=16384, ge=0)
    max_jobs: int = Field(default=32, ge=0)
    max_running_jobs: int = Field(default=1, ge=0)
    max_localizers: int = Field(default=64, ge=0)
    localizer_idle_seconds: float = Field(default=600, gt=0, le=10**8)
    localizer_url: str | None = Field(default=None, pattern=r"^https?://[\w.:\[\]-]+/?$")
    localizer_process: str | None = None

    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def environment(self) -> dict[str, str]:
        """Return the environment variables that give another process these settings."""
        values = {name: value for name, value in self if value is not None}
        return {
            f"{PREFIX}{name}".upper(): v.get_secret_value() if isinstance(v, SecretStr) else str(v)
            for name, v in values.items()
        }


def load_settings(data: Path | None = None) -> Settings:
    """Read the environment's settings, which `data` overrides. A bad value raises InputError."""
    try:
        settings = Settings() if data is None else Settings(data=data)
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise InputError(first["msg"].removeprefix("Value error, ")) from error
        name = f"{PREFIX}{first['loc'][0]}".upper()
        raise InputError(f"{name} is {first['input']!r}: {first['msg'].lower()}") from error
    token = settings.token.get_secret_value() if settings.token else "none"
    if not (token.isascii() and token.isprintable() and token == token.strip()):
        raise InputError(
            f"{PREFIX}TOKEN must be plain ASCII with no space around it, to fit a header"
        )
    return settings


def load_vision(settings: Settings) -> VisionOptions:
    """Return the vision options with the weights and the fitness file that the settings name."""
    from realitysim_server.formats.vision_files import read_fitness, read_weights

    with naming(f"{PREFIX}WEIGHTS"):
        network = read_weights(settings.weights) if settings.weights else None
    with naming(f"{PREFIX}FITNESS"):
        fitness = read_fitness(settings.fitness) if settings.fitness else None
    return VisionOptions(network=network, fitness=fitness)
