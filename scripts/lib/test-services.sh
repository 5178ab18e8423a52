# shellcheck shell=bash
# The services that tests share, and the variables that tell tests of them. No name starts with
# TENURE_, since the executable reads those as its config and refuses the ones it does not know.

# start_frugal_keycloak [OPTION...]: with cheap password hashes, and Java's optimising compiler for RSA alone.
# shellcheck disable=SC2120
start_frugal_keycloak() {
    local jit="-XX:+UnlockDiagnosticVMOptions -XX:-DisplayVMOutput"
    JAVA_OPTS_APPEND="$jit -XX:CompilerDirectivesFile=$ROOT/scripts/lib/jit-directives.json" \
        start_keycloak --spi-password-hashing--argon2--iterations=1 --spi-password-hashing--argon2--memory=64 "$@"
}

# Each test has a realm and a NATS server of its own, so each realm tells the listener where to go.
start_test_keycloak() {
    start_frugal_keycloak --spi-events-listener--tenure--allow-realm-settings=true
}

# Prints shell code. PATH is extended, not replaced, so that it suits whichever shell reads it.
test_environment() {
    # shellcheck disable=SC2016
    printf 'export PATH=%q:"$PATH"\n' "$TOOLS_PATH:$POSTGRES_BIN"
    # Tests also wait for services, so one more than there are cores keeps those busy.
    printf 'export RUST_TEST_THREADS=%q\n' "${RUST_TEST_THREADS:-$(($(nproc) + 1))}"
    printf 'export TEST_KEYCLOAK_URL=%q\n' "$KEYCLOAK_URL"
    printf 'export TEST_KEYCLOAK_HOME=%q\n' "$KEYCLOAK_HOME"
    printf 'export TEST_OPENLDAP_ROOT=%q\n' "$(openldap_root)"
    printf 'export TEST_POSTGRES_URL=%q\n' "$POSTGRES_URL"
}
