#!/bin/sh
# Write .env in the current folder, with a fresh random value for each secret of docker-compose.yml.
set -eu
if [ -e .env ]; then
    echo ".env exists: remove it first to replace every secret" >&2
    exit 1
fi
umask 077
for name in DASWATCH_TOKEN DASWATCH_INGEST_TOKEN DASWATCH_READ_TOKEN PROMETHEUS_TOKEN \
    REDIS_PASSWORD GRAFANA_PASSWORD; do
    echo "$name=$(od -An -v -N24 -tx1 /dev/urandom | tr -d ' \n')"
done > .env
echo "wrote .env"
