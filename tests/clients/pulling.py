"""A Tenure that pulls from a fake Waldur. It has no Keycloak, so memberships stay pending."""

import json
import secrets
import sqlite3
from contextlib import closing

from harness import Tenure, body_of, http


class PullingTenure(Tenure):
    """Its worker runs only once a test calls `start`."""

    def __init__(self, waldur):
        self.hook_secret = secrets.token_hex(20)
        super().__init__(
            {
                "waldur": {"url": waldur.url, "token": waldur.token},
                "schedule": {"reconcile_waldur": ""},
                "http": {"waldur_hook_secret": self.hook_secret},
            }
        )

    def __enter__(self):
        self.write_config()
        (self.folder / "tenure.log").touch()
        return self

    def configure(self, **keys):
        self.tables["waldur"].update(keys)
        self.write_config()

    def report(self, *arguments):
        return json.loads(self.cli(*arguments, "--json"))

    def pull(self, *options):
        return self.report("reconcile", "--waldur", *options)

    def try_pull(self):
        return self.attempt("reconcile", "--waldur", "--json")

    def ingest(self, *events):
        file = self.folder / "events.jsonl"
        file.write_text("".join(json.dumps(event) + "\n" for event in events))
        self.cli("ingest", file)

    def hook(self, item):
        answer = body_of(http("POST", f"{self.url}/hooks/waldur/{self.hook_secret}", json=item))
        assert answer["accepted"] == 1, answer

    def position(self):
        return self.report("status")["head"]["position"]

    def job(self):
        """`status` lists it once it has run."""
        jobs = {job["name"]: job for job in self.report("status")["jobs"]}
        return jobs.get("reconcile_waldur", {"finished_at": None})

    def memberships(self):
        return [row for row in self.report("memberships") if row["state"] in ("pending", "active")]

    def members(self):
        return sorted(row["username"] for row in self.memberships())

    def accounts(self):
        return sorted(row["username"] for row in self.report("accounts") if row["state"] == "ok")

    def record(self, table, row):
        """What the read models have for a row of Waldur's. No command lists users or projects."""
        with closing(sqlite3.connect(self.folder / "tenure.db")) as database:
            query = f"SELECT record FROM {table} WHERE key = ?"
            found = database.execute(query, [row["uuid"]]).fetchone()
        return found and json.loads(found[0])

    def roles(self, user):
        with closing(sqlite3.connect(self.folder / "tenure.db")) as database:
            rows = database.execute("SELECT record FROM platform_roles WHERE live = 1").fetchall()
        records = [json.loads(record) for (record,) in rows]
        theirs = [record["held"] for record in records if record["user"] == user["uuid"]]
        return [(held["role"], held["scope"]) for held in theirs]

    def standing(self, user):
        return self.record("users", user).get("standing", "active")
