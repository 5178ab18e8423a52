# shellcheck shell=bash
# litewitness, which cosigns checkpoints, and witnessctl, which tells it of a log.

TORCHWOOD_VERSION=v0.6.1
TORCHWOOD_SUM=h1:5ySRP9s89RylK4lVZATrxrUlcBSG4FC57rDm71bfnYU=

fetch_witness() {
    local program folder
    for program in litewitness witnessctl; do
        folder=$CACHE/$program-$TORCHWOOD_VERSION
        cached "$folder" go_install "$folder" \
            "filippo.io/torchwood/cmd/$program@$TORCHWOOD_VERSION" "$TORCHWOOD_SUM"
    done
}

use_witness() {
    export PATH=$CACHE/litewitness-$TORCHWOOD_VERSION:$CACHE/witnessctl-$TORCHWOOD_VERSION:$PATH
}
