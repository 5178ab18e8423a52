# shellcheck shell=bash
# A throwaway nats-server on loopback, from the configuration that operators get.

# Sets NATS_URL and each user's NATS_<USER>_PASSWORD. Keycloak needs them before NATS is fetched.
plan_nats() {
    local user
    NATS_LISTEN=127.0.0.1:$(free_port)
    # shellcheck disable=SC2034
    NATS_URL=nats://$NATS_LISTEN
    for user in ADMIN TENURE PUBLISHER LISTENER READER; do
        export "NATS_${user}_PASSWORD=$(random_secret)"
    done
}

# The quotes keep nats-server from parsing the folder's name.
start_nats() {
    NATS_LISTEN=$NATS_LISTEN NATS_STORE_DIR="\"$RUN_DIR/nats\"" \
        spawn nats "$NATS_SERVER_DIR/nats-server" --config nats/single.conf
    wait_until nats 60 grep -q 'Server is ready' "$RUN_DIR/logs/nats.log"
}
