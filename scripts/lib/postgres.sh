# shellcheck shell=bash
# A throwaway PostgreSQL on loopback, which trusts whoever connects.

# Debian keeps the server's programs off the PATH.
postgres_bin() {
    local found=(/usr/lib/postgresql/*/bin/initdb)
    if ((${#found[@]} > 0)); then
        dirname "$(printf '%s\n' "${found[@]}" | sort --version-sort | tail -n 1)"
    elif command -v initdb >/dev/null; then
        dirname "$(readlink -f "$(command -v initdb)")"
    else
        return 1
    fi
}

fetch_postgres() {
    if postgres_bin >/dev/null; then return; fi
    if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
        fail "the PostgreSQL server is not installed" \
            "install it (Debian: sudo apt-get install postgresql), or put its initdb on the PATH"
    fi
    apt_get update
    apt_get install --yes --no-install-recommends postgresql
}

# Sets POSTGRES_URL and POSTGRES_BIN, and waits until the server answers.
start_postgres() {
    local data=$RUN_DIR/postgres port
    # It has no use for the checkout, which its user may not be allowed to enter.
    local as_owner=(env --chdir=/)
    POSTGRES_BIN=$(postgres_bin)
    port=$(free_port)
    mkdir -m 700 "$data"
    # PostgreSQL refuses to run as root.
    if ((EUID == 0)); then
        chown nobody "$data"
        as_owner+=(setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups)
    fi
    spawn initdb "${as_owner[@]}" "$POSTGRES_BIN/initdb" --pgdata="$data" --username=postgres \
        --auth=trust --encoding=UTF8 --locale=C --no-sync
    finish initdb
    # On TERM it would wait for its clients to leave.
    STOP_SIGNAL=INT spawn postgres "${as_owner[@]}" "$POSTGRES_BIN/postgres" -D "$data" -p "$port" \
        -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=300
    POSTGRES_URL=postgres://postgres@127.0.0.1:$port/postgres
    wait_until postgres 60 "$POSTGRES_BIN/pg_isready" --dbname="$POSTGRES_URL"
}
