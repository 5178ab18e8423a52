# shellcheck shell=bash
# A throwaway Keycloak on loopback, with admin/admin in the realm master.

KEYCLOAK_VERSION=26.7.3
KEYCLOAK_SHA256=77657f30b7e90d70f727712ce1c967f430fd6a5e9f458d32d8c6df0635345f47
KEYCLOAK_DIR=$CACHE/keycloak-$KEYCLOAK_VERSION
LISTENER_JAR=$ROOT/keycloak-listener/target/tenure-keycloak-listener.jar

# From here on, the functions below fetch and start an older release, without the listener.
use_older_keycloak() {
    KEYCLOAK_VERSION=26.4.7
    KEYCLOAK_SHA256=aca60ab72ae4d67adc6b8fe7fca5e08d16a6bb5e4a4f2ebb54050e3f5503fd2b
    KEYCLOAK_DIR=$CACHE/keycloak-$KEYCLOAK_VERSION
    LISTENER_JAR=
}

maven() {
    need mvn "install Maven and a JDK, 17 or newer (Debian: apt-get install maven default-jdk-headless)"
    mvn --batch-mode --no-transfer-progress "$@"
}

download_keycloak() {
    local archive=keycloak-quarkus-dist-$KEYCLOAK_VERSION.tar.gz
    cd "$KEYCLOAK_DIR" || exit
    maven --quiet dependency:copy -DoutputDirectory="$KEYCLOAK_DIR" \
        -Dartifact="org.keycloak:keycloak-quarkus-dist:$KEYCLOAK_VERSION:tar.gz"
    expect_checksum "$archive" "$KEYCLOAK_SHA256" "$(sha256sum "$archive" | cut -d' ' -f1)"
    tar --extract --gzip --no-same-owner --strip-components=1 --file "$archive"
    rm "$archive"
}

fetch_keycloak() {
    cached "$KEYCLOAK_DIR" download_keycloak
}

# One job does both, since two Mavens that fill one local repository can corrupt it.
fetch_keycloak_with_listener() {
    fetch_keycloak
    maven --quiet --file keycloak-listener/pom.xml -Dmaven.test.skip=true package
}

# start_keycloak [OPTION...]: sets KEYCLOAK_URL and KEYCLOAK_HOME, and does not wait.
start_keycloak() {
    local port
    need java "install a JDK, 17 or newer (Debian: apt-get install default-jdk-headless)"
    port=$(free_port)
    KEYCLOAK_URL=http://127.0.0.1:$port
    # Keycloak writes its database and its build into its own folder, so each run has a copy.
    KEYCLOAK_HOME=$RUN_DIR/keycloak
    mkdir -m 700 "$KEYCLOAK_HOME"
    cp -R --reflink=auto "$KEYCLOAK_DIR"/* "$KEYCLOAK_HOME"
    if [[ -f $LISTENER_JAR ]]; then cp "$LISTENER_JAR" "$KEYCLOAK_HOME/providers"; fi
    KC_BOOTSTRAP_ADMIN_USERNAME=admin KC_BOOTSTRAP_ADMIN_PASSWORD=admin \
        JAVA_OPTS_KC_HEAP=${JAVA_OPTS_KC_HEAP:--Xms256m -Xmx2g} \
        spawn keycloak "$KEYCLOAK_HOME/bin/kc.sh" start-dev \
        --http-host=127.0.0.1 --http-port="$port" "$@"
}

keycloak_curl() {
    curl --fail --silent --show-error --noproxy '*' --max-time 120 "$@"
}

keycloak_admin_token() {
    keycloak_curl "$KEYCLOAK_URL/realms/master/protocol/openid-connect/token" \
        --data 'grant_type=password&client_id=admin-cli&username=admin&password=admin' |
        python3 -c 'import json, sys; print(json.load(sys.stdin)["access_token"])'
}

# The port opens before the admin exists, so only a login shows that it is ready.
wait_for_keycloak() {
    say "waiting for Keycloak at $KEYCLOAK_URL (about a minute)"
    wait_until keycloak 600 keycloak_curl --output /dev/null "$KEYCLOAK_URL/realms/master"
    wait_until keycloak 120 keycloak_admin_token
}
