# shellcheck shell=bash
# Programs from Debian's packages. They are unpacked into the cache, since installing one would
# start a server that listens on every address. One that is on the PATH already is used as it is.

OPENLDAP_DIR=$CACHE/openldap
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

# wrap PROGRAM...: gives each a script in bin, which points the loader at the libraries that were
# unpacked beside it. The paths are relative to the folder that `unpack` has entered.
wrap() {
    local program
    mkdir bin
    for program in "$@"; do
        printf '#!/bin/sh\nLD_LIBRARY_PATH=%q exec %q "$@"\n' "$(echo "$PWD"/usr/lib/*-linux-gnu)" \
            "$PWD/$program" >"bin/${program##*/}"
    done
    chmod +x bin/*
}

unpack_pgbouncer() {
    local libraries
    need_apt pgbouncer
    mapfile -t libraries < <(apt-cache depends pgbouncer | awk '/Depends: lib(c-?ares|event)/ { print $2 }')
    unpack "$PGBOUNCER_DIR" pgbouncer "${libraries[@]}"
    wrap usr/sbin/pgbouncer
}

fetch_pgbouncer() {
    command -v pgbouncer >/dev/null || cached "$PGBOUNCER_DIR" unpack_pgbouncer
}

# libldap comes along even where it is installed, since slapd needs the one of its own version.
unpack_openldap() {
    local libraries
    need_apt "slapd ldap-utils"
    mapfile -t libraries < <(apt-cache depends slapd | awk '/Depends: lib(ldap|ltdl|sasl|wrap)/ { print $2 }')
    unpack "$OPENLDAP_DIR" slapd ldap-utils "${libraries[@]}"
    wrap usr/sbin/slapd usr/bin/ldapmodify
}

# Prints the folder that holds etc/ldap/schema and usr/lib/ldap for the slapd that tests will find.
# For an installed one that is /, unless TEST_OPENLDAP_ROOT names another.
openldap_root() {
    if [[ ! -d $OPENLDAP_DIR/bin ]] && command -v slapd >/dev/null && command -v ldapmodify >/dev/null; then
        echo "${TEST_OPENLDAP_ROOT:-/}"
    else
        echo "$OPENLDAP_DIR"
    fi
}

fetch_openldap() {
    [[ $(openldap_root) != "$OPENLDAP_DIR" ]] || cached "$OPENLDAP_DIR" unpack_openldap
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
