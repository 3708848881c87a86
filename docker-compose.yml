# The whole market behind one address, 127.0.0.1:7600, and its console at http://127.0.0.1:7680.
# See docs/operate/deployment.md.
#   docker compose up --build --wait
#   docker compose run --rm demo
name: pathmarket

x-confined: &confined
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  security_opt: ["no-new-privileges:true"]
  # Each stream is a socket, and Docker's own soft limit is 1,024 files.
  ulimits:
    nofile: 16384

# Only keygen builds the image, since services that build under one name race for it.
x-image: &image
  <<: *confined
  image: ${COMPOSE_PROJECT_NAME}-services
  pull_policy: never
  cap_drop: [ALL]

x-settings: &settings
  PATHMARKET_REPOSITORY_ADDRESS: repository:7600
  PATHMARKET_PLANNER_ADDRESS: planner:7600
  PATHMARKET_SERVICE_KEY_FILE: /keys/service/key
  PATHMARKET_KAFKA: kafka:9092
  PATHMARKET_METRICS_LISTEN: 0.0.0.0:9464
  # The services' ports are open on Compose's own network only.
  PATHMARKET_ALLOW_PLAINTEXT: "true"

# The health check is the image's own.
x-service: &service
  <<: *image
  restart: unless-stopped
  # A service drains its calls for up to 10 s.
  stop_grace_period: 15s
  environment: *settings
  volumes: ["service-key:/keys/service:ro"]
  depends_on:
    repository: {condition: service_healthy}

services:
  # Makes each key once, and leaves one that exists alone.
  keygen:
    <<: *image
    build:
      context: .
      dockerfile: deploy/Dockerfile
    entrypoint: [sh, -ec]
    command: ["pathmarket keygen /keys/service/key; pathmarket keygen /keys/operator/key"]
    volumes: ["service-key:/keys/service", "operator-key:/keys/operator"]
    network_mode: none
    healthcheck: {disable: true}

  redis:
    <<: *confined
    image: redis:7.4-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes: ["redis:/data"]
    networks: [store]
    healthcheck:
      # redis-cli exits 0 on LOADING too.
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 120s

  kafka:
    <<: *confined
    image: apache/kafka:4.3.1
    restart: unless-stopped
    # Any KAFKA_ variable replaces the image's whole default file.
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: BROKER://:9092,HOST://:9094,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: BROKER://kafka:9092,HOST://127.0.0.1:${KAFKA_PORT:-7692}
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: BROKER:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: BROKER
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    # Loopback only: the topics hold every customer's contracts, and no key guards them.
    ports: ["127.0.0.1:${KAFKA_PORT:-7692}:9094"]
    volumes: ["kafka:/var/lib/kafka/data"]
    # The image writes its configuration and its logs there, and Java runs libraries from /tmp.
    tmpfs: ["/tmp:exec,mode=1777", "/opt/kafka/config:uid=1000", "/opt/kafka/logs:uid=1000"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "9092"]
      interval: 5s
      start_period: 90s

  repository:
    <<: *service
    command: [serve, repository]
    environment:
      <<: *settings
      PATHMARKET_REDIS_URL: redis://redis:6379
      PATHMARKET_OPERATOR_KEY_FILE: /keys/operator/key
      # Webhooks leave by the default network, and go only to public HTTPS addresses unless these allow more.
      PATHMARKET_WEBHOOK_NETWORKS: ${PATHMARKET_WEBHOOK_NETWORKS:-}
      PATHMARKET_WEBHOOK_ALLOW_HTTP: ${PATHMARKET_WEBHOOK_ALLOW_HTTP:-}
      PATHMARKET_WEBHOOKS_PAUSED: ${PATHMARKET_WEBHOOKS_PAUSED:-}
    volumes: ["service-key:/keys/service:ro", "operator-key:/keys/operator:ro"]
    networks: [default, store]
    depends_on:
      keygen: {condition: service_completed_successfully}
      redis: {condition: service_healthy}
      # Not its health: the market works while Kafka is down.
      kafka: {condition: service_started}

  advertisement:
    <<: *service
    command: [serve, advertisement]

  planner:
    <<: *service
    # numba reads its cache only from a folder that it may write.
    entrypoint: [sh, -ec, 'cp -r "$$NUMBA_CACHE_DIR" /tmp/kernels; NUMBA_CACHE_DIR=/tmp/kernels exec pathmarket "$$@"', sh]
    command: [serve, planner]
    deploy: {replicas: 2}

  contract:
    <<: *service
    command: [serve, contract]

  gateway:
    <<: *confined
    build: deploy/gateway
    entrypoint: [sh, /etc/gateway/start.sh, plain]
    restart: unless-stopped
    cap_drop: [ALL]
    # Loopback only, because the gateway has no TLS.
    ports: ["127.0.0.1:${PORT:-7600}:7600"]
    networks: [default, front]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7600"]
      interval: 5s
    depends_on:
      advertisement: {condition: service_healthy}
      planner: {condition: service_healthy}
      contract: {condition: service_healthy}

  # A client like any other, so it has no key.
  console:
    <<: *image
    command: [serve, console]
    restart: unless-stopped
    stop_grace_period: 15s
    environment:
      PATHMARKET_LISTEN: 0.0.0.0:7680
      PATHMARKET_CONSOLE_URL: http://127.0.0.1:${CONSOLE_PORT:-7680}
      PATHMARKET_ADDRESS: gateway:7600
      PATHMARKET_ALLOW_PLAINTEXT: "true"
    ports: ["127.0.0.1:${CONSOLE_PORT:-7680}:7680"]
    networks: [front]
    healthcheck:
      test: [CMD, python, /opt/pathmarket/health.py, "http://127.0.0.1:7680/healthz"]
      interval: 5s
      start_period: 60s
    depends_on:
      gateway: {condition: service_healthy}

  # Loads the demo's backbones, and prints a link that signs in to the console.
  demo:
    <<: *image
    profiles: [demo]
    entrypoint: [sh, -ec, "PATHMARKET_API_KEY=$$(cat /keys/operator/key) exec pathmarket demo --load"]
    command: []
    environment:
      PATHMARKET_CONSOLE_URL: http://127.0.0.1:${CONSOLE_PORT:-7680}
      PATHMARKET_ADDRESS: gateway:7600
      PATHMARKET_ALLOW_PLAINTEXT: "true"
    volumes: ["operator-key:/keys/operator:ro"]
    networks: [front]
    healthcheck: {disable: true}
    depends_on:
      console: {condition: service_healthy}

  prometheus:
    <<: *confined
    profiles: [monitoring]
    build: deploy/prometheus
    restart: unless-stopped
    cap_drop: [ALL]
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes: ["prometheus:/prometheus"]

networks:
  # The console reaches the gateway, and nothing behind it.
  front:
  # Redis has no password, so only the repository may reach it.
  store: {internal: true}

volumes:
  kafka:
  operator-key:
  prometheus:
  redis:
  service-key:
