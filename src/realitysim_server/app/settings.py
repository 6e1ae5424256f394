"""All that can be set from the environment."""

from pathlib import Path

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from realitysim_server.errors import InputError

_PREFIX = "REALITYSIM_"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True)

    data: Path = Path("realitysim-data")
    """The store's directory."""

    cache_mb: int = Field(default=512, ge=0)
    """The cap, in MiB, on the frames that each server process keeps in memory."""


def load_settings(data: Path | None = None) -> Settings:
    """The environment's settings, with `data` on top. A bad value raises InputError."""
    try:
        return Settings() if data is None else Settings(data=data)
    except ValidationError as error:
        first = error.errors()[0]
        name = f"{_PREFIX}{first['loc'][0]}".upper()
        raise InputError(f"{name} is {first['input']!r}: {first['msg'].lower()}") from error
