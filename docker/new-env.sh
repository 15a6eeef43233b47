#!/bin/sh
# Give .env in the current folder a random value for each secret of docker-compose.yml.
# If .env exists, only the required secrets that it lacks are added, as after an upgrade.
set -eu
umask 077
names="DASWATCH_TOKEN PROMETHEUS_TOKEN REDIS_PASSWORD POSTGRES_PASSWORD GRAFANA_PASSWORD"
[ -e .env ] || names="$names DASWATCH_INGEST_TOKEN DASWATCH_READ_TOKEN DASWATCH_OPERATE_TOKEN"
touch .env
added=""
for name in $names; do
    grep -q "^$name=" .env && continue
    [ -z "$(tail -c 1 .env)" ] || echo >> .env
    echo "$name=$(od -An -v -N24 -tx1 /dev/urandom | tr -d ' \n')" >> .env
    added="$added $name"
done
if [ -z "$added" ]; then
    echo ".env has every secret: remove it first to replace them" >&2
    exit 1
fi
echo "wrote to .env:$added"
