"""Stores images in an S3-compatible bucket."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from realitysim_server.db.image_storage.location import thread_map
from realitysim_server.db.records import StoreError, missing_extra

_CAUSES = {
    "NoSuchBucket": "there is no such bucket; create it first",
    "InvalidAccessKeyId": "it does not know the access key",
    "SignatureDoesNotMatch": "the secret key is wrong",
    "AccessDenied": "these keys are denied access",
    "AuthorizationHeaderMalformed": "the bucket is in another region",
    "without LOCATION": "the bucket is in another region",
    "Connection refused": "the connection was refused",
    "dns error": "its host name is unknown",
    "InvalidCertificate": "its certificate is not trusted",
    "TimedOut": "it did not answer in time",
    "Insufficient Storage": "it is full",
}


@dataclass(frozen=True)
class Bucket:
    """The address and the keys of a bucket.

    `url` is `s3://bucket/prefix`. Without an `endpoint`, the bucket is on Amazon S3.
    """

    url: str
    access_key: str = field(repr=False)
    secret_key: str = field(repr=False)
    endpoint: str | None = None
    region: str = "us-east-1"


class ImageBucket:
    """An `ImageLocation` in a bucket."""

    def __init__(self, bucket: Bucket) -> None:
        try:
            from obstore.exceptions import BaseError
            from obstore.store import S3Store
        except ImportError as error:
            raise missing_extra("S3", "s3") from error
        name, _, prefix = bucket.url.removeprefix("s3://").partition("/")
        prefix = "/".join([*filter(None, prefix.split("/")), "images"])
        self.description = f"s3://{name}/{prefix}"
        self._endpoint = (bucket.endpoint or f"https://s3.{bucket.region}.amazonaws.com").rstrip(
            "/"
        )
        self._errors = BaseError, OSError
        keys: Any = {
            "access_key_id": bucket.access_key,
            "secret_access_key": bucket.secret_key,
            "token": None,
            "expires_at": None,
        }
        # With a provider, no other source of keys is used. AWS_* variables cannot override the
        # options that are set here.
        self._objects = S3Store(
            name,
            prefix=prefix,
            credential_provider=lambda: keys,
            endpoint=self._endpoint,
            aws_endpoint_url_s3=self._endpoint,
            region=bucket.region,
            skip_signature=False,
            s3_express=False,
            virtual_hosted_style_request=False,
            disable_bulk_delete=True,
            client_options={"allow_http": True, "connect_timeout": "3s", "read_timeout": "15s"},
            retry_config={"max_retries": 4, "retry_timeout": timedelta(seconds=5)},
        )

    def write(self, files: Mapping[str, bytes]) -> None:
        with self._explaining_errors():
            thread_map(lambda n: self._objects.put(n, files[n], use_multipart=False), files)

    def read(self, name: str) -> bytes | None:
        with self._explaining_errors(), _allowing_a_missing_key():
            return bytes(self._objects.get(name).bytes())
        return None

    def absent(self, names: Collection[str]) -> list[str]:
        with self._explaining_errors():
            found = thread_map(self._exists, names)
        return [name for name, is_there in zip(names, found, strict=True) if not is_there]

    def remove(self, names: Collection[str]) -> None:
        with self._explaining_errors():
            thread_map(self._delete, names)

    def names(self) -> Iterator[str]:
        with self._explaining_errors():
            for page in self._objects.list(chunk_size=1000):
                yield from (each["path"] for each in page)

    def _delete(self, name: str) -> None:
        # Amazon answers 204 for a missing key, but Google's and other servers answer 404.
        with _allowing_a_missing_key():
            self._objects.delete(name)

    def _exists(self, name: str) -> bool:
        try:
            self._objects.head(name)
        except FileNotFoundError:
            return False
        return True

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            # The original error holds the server's reply, which may quote a key and a signature.
            raise StoreError(
                f"{self.description} at {self._endpoint} cannot be used: {_cause(str(error))}"
            ) from None


@contextmanager
def _allowing_a_missing_key() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        if "NoSuchBucket" in str(error):
            raise


def _cause(error: str) -> str:
    for pattern, cause in _CAUSES.items():
        if pattern in error:
            return cause
    found = re.search(r"<Code>(\w+)<", error) or re.search(r"status code: (\d+[\w ]*)", error)
    return f"it answered {found[1]}" if found else "it gave no answer that S3 would give"
