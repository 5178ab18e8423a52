# shellcheck shell=bash
# What every script starts with: strict mode, the checkout as working folder, and messages.

set -euo pipefail
shopt -s inherit_errexit nullglob

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cd "$ROOT"

say() {
    printf '==> %s\n' "$*" >&2
}

# fail WHAT [HINT]
fail() {
    printf 'error: %s\n' "$1" >&2
    if (($# > 1)); then printf '  hint: %s\n' "$2" >&2; fi
    exit 1
}

# usage SYNOPSIS
usage() {
    printf 'usage: %s\n' "$1" >&2
    exit 2
}

# need COMMAND HINT
need() {
    command -v "$1" >/dev/null || fail "$1 is not installed" "$2"
}

# Hexadecimal, so that it needs no quoting in a URL, TOML or JSON. It starts with a letter because
# nats-server parses a variable's value, and takes a leading digit for the start of a number.
random_secret() {
    python3 -c 'import secrets; print("s" + secrets.token_hex(20))'
}

# The port is below the range that the kernel gives to outgoing connections, one of which could
# otherwise take it during the minute that Keycloak needs before it listens.
free_port() {
    python3 - <<'PYTHON'
import random, socket, sys

for port in random.sample(range(20000, 32000), 200):
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            continue
    print(port)
    break
else:
    sys.exit("error: found no free port between 20000 and 32000")
PYTHON
}

[[ -r /proc/self/stat ]] || fail "these scripts need Linux" "elsewhere, use docker-compose.yml"
need python3 "install Python 3.11 or newer (Debian: apt-get install python3-venv)"
need curl "install it (Debian: apt-get install curl)"
need flock "install util-linux"
need ps "install procps"
