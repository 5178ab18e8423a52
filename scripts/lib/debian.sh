# shellcheck shell=bash
# Programs from Debian's packages. They are unpacked into the cache, since installing one would
# start a server that listens on every address. One that is on the PATH already is used as it is.

PGBOUNCER_DIR=$CACHE/pgbouncer
PROMTOOL_DIR=$CACHE/promtool

# apt_get ARGUMENT...: one at a time, since two would fight over apt's lock.
apt_get() {
    mkdir -p "$CACHE"
    DEBIAN_FRONTEND=noninteractive flock "$CACHE/apt.lock" apt-get --quiet "$@"
}

# need_apt PROGRAM
need_apt() {
    if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
        fail "$1 is not installed" "put it on the PATH (Debian: sudo apt-get install $1)"
    fi
    apt_get update
}

# unpack FOLDER PACKAGE...
unpack() {
    local archive
    need_apt "$2"
    cd "$1" || exit
    apt_get download "${@:2}"
    for archive in *.deb; do dpkg-deb --extract "$archive" .; done
    rm ./*.deb
}

# Its libraries are unpacked beside it, where a script in bin points the loader.
unpack_pgbouncer() {
    local libraries
    need_apt pgbouncer
    mapfile -t libraries < <(apt-cache depends pgbouncer | awk '/Depends: lib(c-?ares|event)/ { print $2 }')
    unpack "$PGBOUNCER_DIR" pgbouncer "${libraries[@]}"
    mkdir bin
    printf '#!/bin/sh\nLD_LIBRARY_PATH=%q exec %q "$@"\n' "$(echo "$PWD"/usr/lib/*-linux-gnu)" \
        "$PWD/usr/sbin/pgbouncer" >bin/pgbouncer
    chmod +x bin/pgbouncer
}

fetch_pgbouncer() {
    command -v pgbouncer >/dev/null || cached "$PGBOUNCER_DIR" unpack_pgbouncer
}

# Debian 12 has it in Prometheus's package, and later releases in one of its own.
unpack_promtool() {
    need_apt promtool
    if [[ -n $(apt-cache search --names-only '^promtool$') ]]; then
        unpack "$PROMTOOL_DIR" promtool
    else
        unpack "$PROMTOOL_DIR" prometheus
    fi
}

fetch_promtool() {
    command -v promtool >/dev/null || cached "$PROMTOOL_DIR" unpack_promtool
}
