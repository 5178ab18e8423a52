# shellcheck shell=bash
# The download cache, which all of a user's checkouts share.

CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/tenure

# cached FOLDER COMMAND...: has COMMAND fill FOLDER, unless an earlier run did so to the end.
# A marker stands for "finished", not a rename, because a Python environment cannot be moved.
cached() {
    local folder=$1
    shift
    mkdir -p "$CACHE"
    (
        flock 9
        if [[ ! -e $folder/.complete ]]; then
            rm -rf "$folder"
            mkdir "$folder"
            "$@"
            touch "$folder/.complete"
        fi
    ) 9>"$folder.lock"
}

# expect_checksum WHAT EXPECTED FOUND
expect_checksum() {
    [[ $2 == "$3" ]] || fail "$1 has the checksum $3, not $2" \
        "try again; if it stays so, your mirror serves something other than the release"
}

# fetch NAME...: starts fetch_NAME for each, side by side. Wait with `finish fetch-NAME`.
fetch() {
    local name
    say "fetching what $CACHE lacks of: $*"
    for name in "$@"; do spawn "fetch-$name" "fetch_$name"; done
}
