"""Sending samples to the service: from files, watched folders and live interrogators."""
