# Wattcast on Apache Kafka, with PostgreSQL, Prometheus and Grafana. Every port is on loopback.
#
#   docker compose up --build --scale worker=2
#
# The desk is then at http://127.0.0.1:9465, and `docker compose logs desk` has its token. Grafana is
# at http://127.0.0.1:3000, and Kafka at 127.0.0.1:9092. The passwords here are only for trying it out.

x-wattcast: &wattcast
  build: .
  environment:
    WATTCAST_BROKERS: kafka:19092
    WATTCAST_CONFIG: /etc/wattcast.toml
    WATTCAST_STORE: postgresql://wattcast:wattcast@postgres/wattcast
  volumes:
    - ./deploy/wattcast.toml:/etc/wattcast.toml:ro
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    # The tests fetch this version too. 4.4.0 can repeat forecasts on one broker: see docs/reference/kafka.md.
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      # One broker cannot give groups and transactions their default three replicas.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 15s
      retries: 12

  worker:
    <<: *wattcast
    command: [serve]
    restart: unless-stopped
    stop_grace_period: 70s
    ports:
      - 127.0.0.1::9464 # A free port for each; `docker compose port worker 9464` shows it.
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/healthz')"]
      interval: 15s
      timeout: 5s
      start_period: 60s

  sender:
    <<: *wattcast
    command: [send, sample.csv.gz, --speed, "18000"] # Five hours a second.
    healthcheck:
      disable: true

  postgres:
    image: postgres:17.6-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: wattcast
      POSTGRES_PASSWORD: wattcast
    volumes:
      - ./deploy/postgres:/docker-entrypoint-initdb.d:ro
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, wattcast]
      interval: 5s
      timeout: 5s
      retries: 12

  recorder:
    <<: *wattcast
    command: [record, --http, "0.0.0.0:9466"]
    restart: unless-stopped
    depends_on:
      kafka:
        condition: service_healthy
      postgres:
        condition: service_healthy
    healthcheck:
      disable: true

  desk:
    <<: *wattcast
    command: [desk, --http, "0.0.0.0:9465"]
    restart: unless-stopped
    ports:
      - 127.0.0.1:9465:9465
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9465/healthz')"]
      interval: 15s
      timeout: 5s

  # `docker compose --profile weather up` adds it. Open-Meteo's free tier is not for commercial use.
  weather:
    <<: *wattcast
    command: [weather, --every, "180"]
    profiles: [weather]
    restart: unless-stopped
    healthcheck:
      disable: true

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/wattcast.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      # The same dashboard, but it opens on the sample's dates. Remove this for readings of your own.
      - ./deploy/grafana/sample/record.json:/etc/grafana/dashboards/record.json:ro
    depends_on:
      prometheus:
        condition: service_healthy
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s

volumes:
  kafka:
  postgres:
  prometheus:
