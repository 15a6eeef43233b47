"""The worker: it leases streams, runs their pipelines, and trains models."""
