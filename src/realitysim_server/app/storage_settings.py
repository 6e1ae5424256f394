"""The settings that say where the store is."""

from pathlib import Path

from pydantic_settings import BaseSettings, SettingsConfigDict

from realitysim_server.db.store import Store

PREFIX = "REALITYSIM_"


class StorageSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True)

    data: Path = Path("realitysim-data")
    """The store's directory."""

    def open_store(self, *, create: bool = True) -> Store:
        return Store(self.data.expanduser(), create=create)
