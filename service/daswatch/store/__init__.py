"""Everything that knows Redis keys and commands."""

from daswatch.settings import Settings
from daswatch.store.broker import Broker
from daswatch.store.broker.embedded import embedded_url
from daswatch.store.checkpoints import Checkpoints
from daswatch.store.commits import Commits
from daswatch.store.events import Events
from daswatch.store.labels import Labels
from daswatch.store.leases import Leases
from daswatch.store.models import Models
from daswatch.store.recording import Recording
from daswatch.store.series import Series
from daswatch.store.streams import Streams


class Store:
    """The service's shared state. Safe to use from several threads.

    With no ``redis_url`` it is the embedded broker of ``data_dir``.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        url = settings.redis_url
        if url:
            self.broker = Broker(url.get_secret_value())
        else:
            self.broker = Broker(embedded_url(settings.data_dir), settings.data_dir)
        self.streams = Streams(self.broker, settings)
        self.series = Series(self.broker)
        self.events = Events(self.broker)
        self.labels = Labels(self.broker, settings)
        self.models = Models(self.broker, settings)
        self.leases = Leases(self.broker, settings.lease_seconds)
        self.checkpoints = Checkpoints(self.broker)
        self.commits = Commits(self.broker, self.checkpoints, settings)
        self.recording = Recording(self.broker, settings)
