"""All that can be set from the environment."""

from pathlib import Path

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.ingest.text_file import naming
from realitysim_server.vision.options import VisionOptions

_PREFIX = "REALITYSIM_"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True)

    data: Path = Path("realitysim-data")
    """The store's directory."""

    cache_mb: int = Field(default=512, ge=0)
    """The cap, in MiB, on the frames that each server process keeps in memory."""

    max_localizers: int = Field(default=64, ge=0)
    localizer_idle_seconds: float = Field(default=600, gt=0, le=10**8)
    """A localizer ends after so long without a request."""

    weights: Path | None = None
    fitness: Path | None = None
    """A team's own network and fitness file, for the server's vision stack."""

    max_jobs: int = Field(default=32, ge=0)
    max_running_jobs: int = Field(default=1, ge=0)
    """Of all servers of the store together: those that wait or run, and those that run."""

    def open_store(self, *, create: bool = True) -> Store:
        return Store(self.data.expanduser(), create=create)

    def environment(self) -> dict[str, str]:
        """What gives another process these settings."""
        values = self.model_dump(exclude_none=True)
        return {f"{_PREFIX}{name}".upper(): str(value) for name, value in values.items()}


def load_vision(settings: Settings) -> VisionOptions:
    from realitysim_server.ingest.vision_files import read_fitness, read_weights

    with naming(f"{_PREFIX}WEIGHTS"):
        network = read_weights(settings.weights) if settings.weights else None
    with naming(f"{_PREFIX}FITNESS"):
        fitness = read_fitness(settings.fitness) if settings.fitness else None
    return VisionOptions(network=network, fitness=fitness)


def load_settings(data: Path | None = None) -> Settings:
    """The environment's settings, with `data` on top. A bad value raises InputError."""
    try:
        return Settings() if data is None else Settings(data=data)
    except ValidationError as error:
        first = error.errors()[0]
        name = f"{_PREFIX}{first['loc'][0]}".upper()
        raise InputError(f"{name} is {first['input']!r}: {first['msg'].lower()}") from error
