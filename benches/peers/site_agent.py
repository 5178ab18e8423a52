"""Waldur's site-agent client removes members: one login, and then one call at a time.

usage: python -m peers.site_agent <PLAN
"""

import json
import logging
import sys
import time

from waldur_site_agent_keycloak_client import KeycloakClient


def main() -> None:
    plan = json.load(sys.stdin)
    logging.disable(logging.INFO)
    client = KeycloakClient(plan["settings"])
    start = time.perf_counter()
    for username, user, group in plan["removals"]:
        # The client keeps no state, so a caller that has a username has to ask for the id.
        if plan["look_up"]:
            user = client.find_user_by_username(username)["id"]
        client.remove_user_from_group(user, group)
    print(time.perf_counter() - start)


if __name__ == "__main__":
    main()
