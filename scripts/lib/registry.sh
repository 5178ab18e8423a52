# shellcheck shell=bash
# Debian's container registry, and skopeo as its client.

REGISTRY_DIR=$CACHE/docker-registry

fetch_registry_and_skopeo() {
    command -v docker-registry >/dev/null || cached "$REGISTRY_DIR" unpack "$REGISTRY_DIR" docker-registry
    if command -v skopeo >/dev/null; then return; fi
    need_apt skopeo
    apt_get install --yes --no-install-recommends skopeo
}

use_registry() {
    export PATH=$PATH:$REGISTRY_DIR/usr/bin
}
