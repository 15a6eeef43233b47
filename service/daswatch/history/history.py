"""History's parts, joined to one database and one archive."""

from daswatch.history.alarms.alarms import Alarms
from daswatch.history.anchors import Anchors
from daswatch.history.archive.files import open_files
from daswatch.history.archive.series import ArchivedSeries
from daswatch.history.archive.writer import ArchiveWriter
from daswatch.history.budget import Budget
from daswatch.history.clips import Clips
from daswatch.history.database import Database, database_url
from daswatch.history.events.events import Events
from daswatch.history.retention import Retention
from daswatch.history.streams import Claim, Streams
from daswatch.settings import Settings


class History:
    """Safe to use from several threads. Any call may raise HistoryUnavailable."""

    def __init__(self, settings: Settings) -> None:
        self.database = Database(database_url(settings))
        self.files = open_files(settings)
        self.streams = Streams(self.database)
        self.anchors = Anchors(self.database, self.streams)
        self.events = Events(self.database, self.streams)
        self.series = ArchivedSeries(self.database, self.files)
        self.clips = Clips(self.database, self.streams, self.files)
        self.alarms = Alarms(self.database)
        self.budget = Budget(self.database, self.files, settings.archive_gb)
        self.retention = Retention(self.database, self.files, settings.history_days)

    def archive_writer(self, claim: Claim) -> ArchiveWriter:
        return ArchiveWriter(self, claim)

    def close(self) -> None:
        self.database.close()
