"""The archive's files in an S3 bucket."""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import IO, Any
from urllib.parse import parse_qsl, unquote, urlsplit

from daswatch.formats.errors import MissingExtraError
from daswatch.history.archive.files import Write, refusing
from mvlsw import InputError

try:
    from obstore.exceptions import BaseError
    from obstore.store import S3Store
except ImportError:
    raise MissingExtraError("an archive on S3", "s3") from None

_SECONDS = {"connect_timeout": timedelta(seconds=3), "timeout": timedelta(seconds=60)}
_RETRIES: Any = {"max_retries": 2, "retry_timeout": timedelta(seconds=10)}


def _open(url: str) -> S3Store:
    """Keys, an endpoint and a region that the URL leaves out come from the usual AWS variables."""
    parts = urlsplit(url)
    config: Any = dict(parse_qsl(parts.query))
    if (
        not parts.hostname
        or "@" in parts.path + parts.query
        or config.keys() - {"endpoint", "region"}
    ):
        raise ValueError
    if parts.username:
        config["access_key_id"] = unquote(parts.username)
        config["secret_access_key"] = unquote(parts.password or "")
    endpoint = config.get("endpoint") or os.environ.get("AWS_ENDPOINT_URL", "")
    options: Any = {"allow_http": endpoint.startswith("http://"), **_SECONDS}
    prefix = unquote(parts.path).strip("/") or None
    return S3Store(
        parts.hostname, prefix=prefix, config=config, client_options=options, retry_config=_RETRIES
    )


@contextmanager
def _refusing(path: str | None = None) -> Iterator[None]:
    with refusing(path):
        try:
            yield
        except BaseError as error:
            raise OSError(str(error).partition("\n")[0]) from error


class Bucket:
    def __init__(self, url: str, budget: int) -> None:
        self._budget = budget
        try:
            self._store = _open(url)
        except (ValueError, BaseError):
            raise InputError(
                "the archive URL cannot be read: write it as s3://key:secret@bucket/prefix"
                "?endpoint=https://host&region=name, of which only the bucket is needed, with "
                "special characters in the secret percent-encoded",
                "archive_url",
            ) from None

    def read(self, path: str) -> bytes:
        with _refusing(path):
            return bytes(self._store.get(path).bytes())

    def open(self, path: str) -> IO[bytes]:
        return io.BytesIO(self.read(path))

    def under(self, path: str) -> list[str]:
        with _refusing():
            return [found["path"] for page in self._store.list(path) for found in page]

    def delete(self, path: str) -> None:
        paths = self.under(path) or [path]
        with _refusing():
            try:
                self._store.delete(paths)
            except FileNotFoundError:
                return

    def writer(self, folder: str, confirm: Callable[[], None]) -> Write:
        def write(files: Mapping[str, bytes]) -> None:
            # Each object is replaced only if it is as it was while we still were the recorder.
            with _refusing():
                modes = {path: self._as_it_is(path) for path in files}
                confirm()
                for path, data in files.items():
                    self._store.put(path, data, mode=modes[path], use_multipart=False)

        return write

    def _as_it_is(self, path: str) -> Any:
        try:
            return {"e_tag": self._store.head(path)["e_tag"]}
        except FileNotFoundError:
            return "create"

    def check_space(self, size: int) -> None:
        """A bucket has no end."""

    def default_budget(self) -> int:
        return self._budget
