"""The server itself: finding it, connecting to it, embedding it and copying it."""

from daswatch.store.broker.connection import Broker

__all__ = ["Broker"]
