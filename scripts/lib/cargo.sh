# shellcheck shell=bash
# Finding cargo, and what it built.

need_cargo() {
    need cargo "install Rust with rustup; Cargo.toml names the oldest version that serves"
}

# Cargo is asked, since a variable or its config can move the target folder.
debug_executable() {
    cargo metadata --format-version=1 --no-deps |
        python3 -c 'import json, sys; print(json.load(sys.stdin)["target_directory"] + "/debug/tenure")'
}
