# shellcheck shell=bash
# shellcheck source-path=SCRIPTDIR
# The one file that a script sources.

source "$(dirname "${BASH_SOURCE[0]}")/base.sh"
source "$ROOT/scripts/lib/processes.sh"
source "$ROOT/scripts/lib/cache.sh"
source "$ROOT/scripts/lib/debian.sh"
source "$ROOT/scripts/lib/tools.sh"
source "$ROOT/scripts/lib/cargo.sh"
source "$ROOT/scripts/lib/nats.sh"
source "$ROOT/scripts/lib/keycloak.sh"
source "$ROOT/scripts/lib/postgres.sh"
source "$ROOT/scripts/lib/test-services.sh"
