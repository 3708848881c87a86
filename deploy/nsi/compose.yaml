# Adds the NSI gateway to the Compose stack. See docs/operate/deployment.md.
services:
  nsi:
    image: ${COMPOSE_PROJECT_NAME}-services
    pull_policy: never
    command: [serve, nsi]
    restart: unless-stopped
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    security_opt: ["no-new-privileges:true"]
    cap_drop: [ALL]
    environment:
      PATHMARKET_LISTEN: 0.0.0.0:7690
      PATHMARKET_ADDRESS: gateway:7600
      # For its calls to the market. NSI itself always has mutual TLS.
      PATHMARKET_ALLOW_PLAINTEXT: "true"
      PATHMARKET_NSI_ID: ${NSI_ID:?Set NSI_ID to the agent's URN}
      PATHMARKET_NSI_NETWORK: ${NSI_NETWORK:?Set NSI_NETWORK to the market's URN}
      PATHMARKET_NSI_URL: ${NSI_URL:?Set NSI_URL to where other agents reach it}
      PATHMARKET_NSI_REQUESTERS_FILE: /nsi/requesters.toml
      PATHMARKET_NSI_CERT_FILE: /nsi/tls.crt
      PATHMARKET_NSI_KEY_FILE: /nsi/tls.key
      PATHMARKET_NSI_CA_FILE: /nsi/peers.crt
    volumes: ["${NSI_FOLDER:?Set NSI_FOLDER to the folder with requesters.toml}:/nsi:ro"]
    ports: ["${NSI_PORT:-7690}:7690"]
    networks: [front]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 7690), 3)"]
      interval: 5s
      start_period: 60s
    depends_on:
      gateway: {condition: service_healthy}
