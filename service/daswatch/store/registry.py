"""Restoring the lists of streams and of models, from the keys that each of them has."""

import logging
from collections.abc import Iterator
from urllib.parse import unquote

from daswatch.store import Store, keys

log = logging.getLogger(__name__)

_SCAN_COUNT = 1000


def restore_registries(store: Store) -> None:
    """List every stream, model and training job that exists. It scans the whole key space."""
    listed = store.streams.loads()
    for stream_id in set(_names(store, keys.stream_key("NAME", "meta"))) - listed.keys():
        store.streams.reconcile(stream_id)
    for name in _names(store, keys.model_key("NAME")):
        script_keys = [keys.model_key(name), keys.MODELS, keys.TRAINING_QUEUE]
        if store.broker.run("relist_model", script_keys, name):
            log.warning("listed a model again", extra={"model": name})


def _names(store: Store, template: str) -> Iterator[str]:
    """What stands in place of NAME in the keys that fit ``template``."""
    head, tail = template.split("NAME")
    with store.broker.client() as client:
        found = list(client.scan_iter(f"{head}*{tail}", _SCAN_COUNT))
    for key in found:
        yield unquote(key.decode(errors="replace").removeprefix(head).removesuffix(tail))
