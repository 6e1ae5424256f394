"""The settings that say where the store is."""

import re
from pathlib import Path

from pydantic import SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

from realitysim_server.db.image_storage.bucket import Bucket
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError

PREFIX = "REALITYSIM_"

_SHAPES = {
    "s3_url": (r"s3://\w[\w.-]*(/+(?!\.\.?(/|$))[\w.=+-]+)*/*", "like s3://BUCKET/PREFIX"),
    "s3_access_key": (r"[!-~]+", "set, in plain ASCII"),
    "s3_secret_key": (r"[ -~]+", "set, in plain ASCII"),
    "s3_endpoint": (
        r"(https?://([\w.-]+|\[[\da-fA-F:]+\])(:[1-5]?\d{1,4}|:6[0-5]\d{3})?(/[\w.-]+)*/?)?",
        "like https://HOST:PORT",
    ),
    "s3_region": (r"[\w-]+", "like eu-central-1"),
}


class StorageSettings(BaseSettings):
    """The store's settings, as docs/store.md describes them."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, hide_input_in_errors=True
    )

    data: Path = Path("realitysim-data")
    """The store's directory."""

    database_url: SecretStr | None = None
    s3_url: str | None = None
    s3_endpoint: str | None = None
    s3_region: str = "us-east-1"
    s3_access_key: SecretStr | None = None
    s3_secret_key: SecretStr | None = None

    def open_store(self, *, create: bool = True, adopt: bool = False) -> Store:
        return Store(
            self.data.expanduser(),
            create=create,
            database_url=self._text("database_url") or None,
            bucket=self._bucket(),
            adopt=adopt,
        )

    def _bucket(self) -> Bucket | None:
        if not self.s3_url:
            if self.s3_endpoint or self.s3_access_key or self.s3_secret_key:
                raise InputError(f"{PREFIX}S3_URL is not set, though other S3 settings are")
            return None
        for name, (pattern, shape) in _SHAPES.items():
            # The message omits the value, because a key may have been put in the wrong setting.
            if not re.fullmatch(pattern, self._text(name), re.ASCII):
                raise InputError(f"{PREFIX}{name.upper()} must be {shape}")
        return Bucket(**{name.removeprefix("s3_"): self._text(name) for name in _SHAPES})

    def _text(self, name: str) -> str:
        value = getattr(self, name) or ""
        return (value.get_secret_value() if isinstance(value, SecretStr) else value).strip()
