# shellcheck shell=bash
# Tools that are built from Go modules or installed with pip.

NATS_SERVER_VERSION=v2.15.3
NATS_SERVER_SUM=h1:IgHIKL4DYN9mEfwtPcdM39muvXG8v9FBADQn0f4Whs0=
NATS_CLI_VERSION=v0.5.0
NATS_CLI_SUM=h1:3DTd7Lt3GmaOxrB9V1upxE28JSu9bqa3QmsvadOsAkM=
MAILPIT_VERSION=v1.33.1
MAILPIT_SUM=h1:5cW1C4QrxRKh9qNiRYvSVaYw82BU1lGt/mYZtGUmi7A=
REQUIREMENTS=$ROOT/tests/clients/requirements.txt

NATS_SERVER_DIR=$CACHE/nats-server-$NATS_SERVER_VERSION
NATS_CLI_DIR=$CACHE/nats-cli-$NATS_CLI_VERSION
MAILPIT_DIR=$CACHE/mailpit-$MAILPIT_VERSION
VENV_DIR=$CACHE/python-$({ python3 --version && cat "$REQUIREMENTS"; } | sha256sum | cut -c1-12)
TOOLS_PATH=$NATS_SERVER_DIR:$NATS_CLI_DIR:$MAILPIT_DIR:$VENV_DIR/bin:$PGBOUNCER_DIR/bin:$OPENLDAP_DIR/bin

use_tools() {
    export PATH=$TOOLS_PATH:$PATH
    TEST_OPENLDAP_ROOT=$(openldap_root)
    export TEST_OPENLDAP_ROOT
}

# go_install FOLDER PACKAGE@VERSION SUM. The sum is pinned here since Go's checksum database is
# often out of reach behind a proxy. It covers go.sum, and through it the dependencies.
go_install() {
    need go "install a current Go release; it builds $2"
    GOBIN=$1 CGO_ENABLED=0 go install -ldflags='-s -w' "$2"
    expect_checksum "$2" "$3" "$(go version -m "$1" | awk '$1 == "mod" { print $4 }')"
}

fetch_nats_server() {
    cached "$NATS_SERVER_DIR" go_install "$NATS_SERVER_DIR" \
        "github.com/nats-io/nats-server/v2@$NATS_SERVER_VERSION" "$NATS_SERVER_SUM"
}

fetch_nats_cli() {
    cached "$NATS_CLI_DIR" go_install "$NATS_CLI_DIR" \
        "github.com/nats-io/natscli/nats@$NATS_CLI_VERSION" "$NATS_CLI_SUM"
}

fetch_mailpit() {
    cached "$MAILPIT_DIR" go_install "$MAILPIT_DIR" \
        "github.com/axllent/mailpit@$MAILPIT_VERSION" "$MAILPIT_SUM"
}

make_venv() {
    python3 -m venv "$VENV_DIR" ||
        fail "Python cannot make a virtual environment" "on Debian: apt-get install python3-venv"
    "$VENV_DIR/bin/pip" install --quiet --disable-pip-version-check --requirement "$REQUIREMENTS"
}

fetch_python() {
    cached "$VENV_DIR" make_venv
}
