"""Alarms, their rules, and the destinations of notifications."""
