# shellcheck shell=bash
# Debian's container registry, and skopeo as its client.

REGISTRY_DIR=$CACHE/docker-registry

# need_apt PROGRAM
need_apt() {
    if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
        fail "$1 is not installed" "put it on the PATH (Debian: sudo apt-get install $1)"
    fi
    apt-get update --quiet
}

# Unpacked, since installing the package would start a registry that listens on every address.
unpack_registry() {
    need_apt docker-registry
    cd "$REGISTRY_DIR" || exit
    apt-get download --quiet docker-registry
    dpkg-deb --extract docker-registry_*.deb .
    rm docker-registry_*.deb
}

# One job does both, since two apt-gets would fight over its lock.
fetch_registry_and_skopeo() {
    command -v docker-registry >/dev/null || cached "$REGISTRY_DIR" unpack_registry
    if command -v skopeo >/dev/null; then return; fi
    need_apt skopeo
    DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends skopeo
}

use_registry() {
    export PATH=$PATH:$REGISTRY_DIR/usr/bin
}
