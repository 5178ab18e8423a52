"""A project's own service accounts, for the tests of what their credentials open."""

from harness import event


def create_project(tenure, name):
    tenure.post_events(event("project.created", project={"id": name, "slug": name}))


def delete_project(tenure, name):
    tenure.post_events(event("project.deleted", project=name))


class Account:
    """`group` is `editors` or `viewers`. Without one, the account has no rights."""

    def __init__(self, tenure, project, name, group=None):
        accounts = f"/api/v1/projects/{project}/serviceaccounts"
        self.tenure = tenure
        self.id = tenure.call("POST", accounts, {"name": name, "group": group})["id"]
        self.path = f"{accounts}/{self.id}"

    def managed_secret(self, key):
        """`key` is `token` or `.dockerconfigjson`."""
        secrets = [each["stringData"] for each in self.tenure.call("GET", f"{self.path}/secrets")]
        [value] = [secret[key] for secret in secrets if key in secret]
        return value

    def named_token(self, name):
        return self.tenure.call("POST", f"{self.path}/tokens", {"name": name})["token"]
