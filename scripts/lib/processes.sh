# shellcheck shell=bash
# Background processes. Each has a process group of its own, so that its children end with it, and
# a record in $RUN_DIR, so that nothing is ever ended by name.

make_run_dir() {
    RUN_DIR=$(mktemp -d "${TMPDIR:-/tmp}/tenure.XXXXXX")
    # PostgreSQL may run as another user, who has to pass through to its own folder.
    chmod 711 "$RUN_DIR"
    mkdir -m 700 "$RUN_DIR/logs" "$RUN_DIR/processes"
}

clean_up_on_exit() {
    trap clean_up EXIT
    trap 'exit 129' HUP
    trap 'exit 130' INT
    trap 'exit 143' TERM
}

# Ends every recorded process, the newest first, and removes $RUN_DIR.
clean_up() {
    # A second Ctrl-C, or a closed pipe, must not cut this short.
    trap '' HUP INT TERM PIPE
    local name
    if [[ -f $RUN_DIR/started ]]; then
        while read -r name; do stop "$name"; done < <(tac "$RUN_DIR/started")
    fi
    rm -rf "$RUN_DIR"
}

# Tells a process from a later one that was given the same id.
birth_of() {
    local stat
    stat=$(cat "/proc/$1/stat" 2>/dev/null) || return 0
    echo "$(</proc/sys/kernel/random/boot_id)/$(cut -d' ' -f20 <<<"${stat##*) }")"
}

# launch NAME COMMAND...: STOP_SIGNAL, if set, is the signal that ends it in place of TERM.
launch() {
    local name=$1
    shift
    set -m
    "$@" </dev/null &
    set +m
    echo "$! ${STOP_SIGNAL:-TERM} $(birth_of $!)" >"$RUN_DIR/processes/$name"
    echo "$name" >>"$RUN_DIR/started"
}

# spawn NAME COMMAND...: like launch, with the output going to a log.
spawn() {
    launch "$@" >"$RUN_DIR/logs/$1.log" 2>&1
}

pid_of() {
    cut -d' ' -f1 "$RUN_DIR/processes/$1"
}

# Zombies do not count: a container often has nothing that reaps them.
is_running() {
    local pid birth now
    [[ -f $RUN_DIR/processes/$1 ]] || return 1
    read -r pid _ birth <"$RUN_DIR/processes/$1"
    now=$(birth_of "$pid")
    [[ -z $now || $now == "$birth" ]] || return 1
    ps -A -o pgid=,stat= |
        awk -v group="$pid" '$1 == group && $2 !~ /^Z/ { found = 1 } END { exit !found }'
}

stop() {
    local pid polite signal deadline
    [[ -f $RUN_DIR/processes/$1 ]] || return 0
    read -r pid polite _ <"$RUN_DIR/processes/$1"
    for signal in "$polite" KILL; do
        is_running "$1" || break
        kill -s "$signal" -- "-$pid" 2>/dev/null || true
        deadline=$((SECONDS + 20))
        while is_running "$1" && ((SECONDS < deadline)); do sleep 0.1; done
    done
    rm -f "$RUN_DIR/processes/$1"
}

# fail_with_log NAME WHAT
fail_with_log() {
    tail -n 40 "$RUN_DIR/logs/$1.log" >&2
    fail "$2" "the end of its output is above"
}

# finish NAME...: waits for spawned jobs, and fails if one of them did.
finish() {
    local name
    for name in "$@"; do
        wait "$(pid_of "$name")" || fail_with_log "$name" "$name failed"
        stop "$name"
    done
}

# wait_until NAME SECONDS COMMAND...: waits for COMMAND to succeed, for as long as NAME lives.
wait_until() {
    local name=$1 seconds=$2 deadline=$((SECONDS + $2))
    shift 2
    until "$@" >/dev/null 2>&1; do
        is_running "$name" || fail_with_log "$name" "$name has stopped"
        ((SECONDS < deadline)) || fail_with_log "$name" "$name was not ready after $seconds s"
        sleep 0.3
    done
}

# step COMMAND...: runs it with its output shown. Bash holds back a trap during a foreground
# command but not during `wait`, and the group catches whatever the command leaves running.
step() {
    local status=0
    say "$*"
    launch step "$@"
    wait "$(pid_of step)" || status=$?
    stop step
    ((status == 0)) || fail "$* ended with status $status"
}
