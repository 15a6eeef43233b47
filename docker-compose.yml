# sh docker/new-env.sh && docker compose up --build --detach      (see docs/docker.md)
name: daswatch

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

x-daswatch: &daswatch
  <<: *service
  build: { context: ., dockerfile: docker/Dockerfile }
  volumes: ["archive:/archive"]
  # DASWATCH_NOTIFY_<NAME> and DASWATCH_WEBHOOK_SECRET go in this file.
  env_file: [{ path: notify.env, required: false }]
  init: true
  # A worker takes up to 20 s to commit what it has in hand.
  stop_grace_period: 30s
  depends_on:
    redis: { condition: service_healthy }
    # Detection must start also while the database is away.
    postgres: { condition: service_started }

# Limits and retention go here, so that the API and the workers agree on them.
x-settings: &settings
  DASWATCH_REDIS_URL: "redis://:${REDIS_PASSWORD:?run sh docker/new-env.sh}@redis:6379/0"
  DASWATCH_DATABASE_URL: "postgresql://daswatch:${POSTGRES_PASSWORD:?run sh docker/new-env.sh}@postgres:5432/daswatch"
  DASWATCH_ARCHIVE_URL: /archive
  DASWATCH_ARCHIVE_GB: "${DASWATCH_ARCHIVE_GB:-}"
  DASWATCH_PUBLIC_URL: "${DASWATCH_PUBLIC_URL:-}"
  DASWATCH_LOG_FORMAT: json

services:
  api:
    <<: *daswatch
    command: [api]
    environment:
      <<: *settings
      DASWATCH_TOKEN: "${DASWATCH_TOKEN:?run sh docker/new-env.sh}"
      DASWATCH_INGEST_TOKEN: "${DASWATCH_INGEST_TOKEN:-}"
      DASWATCH_OPERATE_TOKEN: "${DASWATCH_OPERATE_TOKEN:-}"
      DASWATCH_NAMED_TOKENS: "${DASWATCH_NAMED_TOKENS:-}"
      DASWATCH_READ_TOKEN: "${DASWATCH_READ_TOKEN:-},${PROMETHEUS_TOKEN:?run sh docker/new-env.sh}"
    ports: ["${API_ADDRESS:-127.0.0.1:8000}:8000"]
    networks: [default, broker]
    # Its health check is the image's own: GET /readyz.

  worker:
    <<: *daswatch
    command: [worker, --health-file, /tmp/healthy]
    environment: *settings
    deploy: { replicas: 2 }
    networks: [default, broker] # the first lets notifications out
    healthcheck:
      test: [CMD-SHELL, "find /tmp/healthy -newermt '30 seconds ago' | grep -q ."]
      interval: 10s
      start_period: 60s

  redis:
    <<: *service
    image: redis:7.2-alpine
    user: redis
    read_only: true
    command:
      - sh
      - -c
      - >-
        exec redis-server /etc/redis.conf
        --requirepass "$$REDISCLI_AUTH" --maxmemory ${REDIS_MEMORY:-4gb}
    environment:
      REDISCLI_AUTH: "${REDIS_PASSWORD:?run sh docker/new-env.sh}"
    volumes:
      - ./docker/redis.conf:/etc/redis.conf:ro
      - redis:/data
    networks: [broker]
    stop_grace_period: 60s
    healthcheck:
      # redis-cli exits with 0 also while the server is loading, or refuses the password.
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 300s

  postgres:
    <<: *service
    image: postgres:17.6-alpine
    user: postgres
    read_only: true
    tmpfs: [/tmp, "/var/run/postgresql:uid=70,gid=70"]
    shm_size: 256m
    environment:
      POSTGRES_USER: daswatch
      POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?run sh docker/new-env.sh}"
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [broker]
    stop_grace_period: 60s
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, daswatch]
      interval: 5s
      start_period: 60s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    user: nobody
    read_only: true
    tmpfs: [/tmp]
    # Prometheus reads a token from a file, and not from the environment.
    entrypoint:
      - sh
      - -c
      - >-
        printf %s "$$PROMETHEUS_TOKEN" > /tmp/token &&
        exec prometheus --config.file=/etc/prometheus/prometheus.yml
        --storage.tsdb.path=/prometheus --storage.tsdb.retention.time=30d
    environment:
      PROMETHEUS_TOKEN: "${PROMETHEUS_TOKEN:?run sh docker/new-env.sh}"
    volumes:
      - ./docker/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      start_period: 60s

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    user: nobody
    read_only: true
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes:
      - ./docker/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]
      interval: 10s
      start_period: 60s

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    user: "472"
    read_only: true
    tmpfs: [/tmp]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?run sh docker/new-env.sh}"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/daswatch.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./docker/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./docker/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./docker/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 60s

networks:
  default: {}
  broker: { internal: true }

volumes:
  redis: {}
  postgres: {}
  archive: {}
  prometheus: {}
  alertmanager: {}
  grafana: {}
