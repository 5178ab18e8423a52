# shellcheck shell=bash
# What only the benchmarks need. The peers pin old libraries, so they have their own environment.

PEERS_REQUIREMENTS=$ROOT/benches/requirements.txt
PEERS_DIR=$CACHE/peers-$({ python3 --version && cat "$PEERS_REQUIREMENTS"; } | sha256sum | cut -c1-12)

make_peers_venv() {
    python3 -m venv "$PEERS_DIR" ||
        fail "Python cannot make a virtual environment" "on Debian: apt-get install python3-venv"
    "$PEERS_DIR/bin/pip" install --quiet --disable-pip-version-check --requirement "$PEERS_REQUIREMENTS"
}

fetch_peers() {
    cached "$PEERS_DIR" make_peers_venv
}

fetch_driver() {
    need go "install a current Go release; it builds benches/driver"
    CGO_ENABLED=0 go -C benches/driver build -buildvcs=false -o "$RUN_DIR/driver" .
}
