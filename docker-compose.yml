# Tenure with all that it talks to, for trying it out: Keycloak is in development mode, the backend
# is the mock, and ports open on loopback only. Copy .env.example to .env and fill it in, then:
#
#   docker compose up --build --detach
#   docker compose exec -T tenure tenure publish - <events/examples/lifecycle.jsonl
#   docker compose exec tenure tenure memberships

services:
  nats:
    image: nats:2.15-alpine
    command: ["--config", "/etc/nats/single.conf"]
    restart: unless-stopped
    environment:
      NATS_LISTEN: 0.0.0.0:4222
      NATS_STORE_DIR: /data
      # The inner quotes keep nats-server from reading a password as a number.
      NATS_ADMIN_PASSWORD: '"${NATS_ADMIN_PASSWORD:?set it in .env}"'
      NATS_TENURE_PASSWORD: '"${NATS_TENURE_PASSWORD:?set it in .env}"'
      NATS_PUBLISHER_PASSWORD: '"${NATS_PUBLISHER_PASSWORD:?set it in .env}"'
      NATS_LISTENER_PASSWORD: '"${NATS_LISTENER_PASSWORD:?set it in .env}"'
      NATS_READER_PASSWORD: '"${NATS_READER_PASSWORD:?set it in .env}"'
    ports: ["127.0.0.1:4222:4222"]
    volumes:
      - ./nats:/etc/nats:ro
      - nats:/data

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: tenure
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      # Over TCP, since the server that runs during the first setup listens on its socket alone.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=tenure"]
      interval: 2s
      retries: 30
    volumes:
      - postgres:/var/lib/postgresql/data

  keycloak:
    build:
      context: keycloak-listener
      dockerfile: ../deploy/keycloak.Dockerfile
    command: ["start-dev", "--import-realm"]
    restart: unless-stopped
    environment:
      KC_BOOTSTRAP_ADMIN_USERNAME: admin
      KC_BOOTSTRAP_ADMIN_PASSWORD: ${KEYCLOAK_ADMIN_PASSWORD:?set it in .env}
      KC_SPI_EVENTS_LISTENER__TENURE__URL: nats://nats:4222
      KC_SPI_EVENTS_LISTENER__TENURE__USER: listener
      KC_SPI_EVENTS_LISTENER__TENURE__PASSWORD: ${NATS_LISTENER_PASSWORD}
      KEYCLOAK_CLIENT_SECRET: ${KEYCLOAK_CLIENT_SECRET:?set it in .env}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - keycloak:/opt/keycloak/data
      - ./deploy/example-realm.json:/opt/keycloak/data/import/research-realm.json:ro

  tenure:
    build: .
    restart: unless-stopped
    # It needs only its database to start, and waits for the others by itself.
    depends_on:
      postgres: {condition: service_healthy}
      nats: {condition: service_started}
      keycloak: {condition: service_started}
    environment:
      TENURE_DATABASE_URL: postgres://tenure:${POSTGRES_PASSWORD}@postgres/tenure
      TENURE_NATS__URL: nats://nats:4222
      TENURE_NATS__USER: tenure
      TENURE_NATS__PASSWORD: ${NATS_TENURE_PASSWORD}
      TENURE_HTTP__PUBLIC_URL: http://127.0.0.1:8470
      TENURE_HTTP__OPERATOR_TOKEN: ${OPERATOR_TOKEN:?set it in .env}
      TENURE_KEYCLOAK__DEFAULT__URL: http://keycloak:8080
      TENURE_KEYCLOAK__DEFAULT__REALM: research
      TENURE_KEYCLOAK__DEFAULT__CLIENT_ID: tenure
      TENURE_KEYCLOAK__DEFAULT__CLIENT_SECRET: ${KEYCLOAK_CLIENT_SECRET}
      TENURE_BACKEND__MOCK: "true"
    ports: ["127.0.0.1:8470:8470"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      - tenure:/var/lib/tenure

volumes:
  keycloak:
  nats:
  postgres:
  tenure:
