"""Rules, alarms and the outbox of notifications, in the database."""
