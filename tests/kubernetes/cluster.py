"""A real kube-apiserver and its etcd on loopback, with Tenure as both webhooks."""

import base64
import secrets
from contextlib import contextmanager

from harness import Server, body_of, free_port, http, wait_until
from tls import Certificate

AUDIENCE = "https://kubernetes.default.svc"
TOKEN_REVIEWS = "/apis/authentication.k8s.io/v1/tokenreviews"
ACCESS_REVIEWS = "/apis/authorization.k8s.io/v1/subjectaccessreviews"

# The form that docs/credentials.md gives.
KUBECONFIG = """\
apiVersion: v1
kind: Config
clusters:
  - name: tenure
    cluster:
      server: {server}
      certificate-authority-data: {authority}
users:
  - name: api-server
    user:
      token: {token}
contexts:
  - name: webhook
    context: {{cluster: tenure, user: api-server}}
current-context: webhook
"""


def webhook_flags(folder, proxy, token, version):
    """Writes the two kubeconfigs, and returns the flags that concern Tenure."""
    authority = base64.b64encode(proxy.certificate.file.read_bytes()).decode()
    authentication = folder / "authentication.yaml"
    authorization = folder / "authorization.yaml"
    for file, path in ((authentication, TOKEN_REVIEWS), (authorization, ACCESS_REVIEWS)):
        server = proxy.url + path
        file.write_text(KUBECONFIG.format(server=server, authority=authority, token=token))
    return [
        f"--api-audiences={AUDIENCE}",
        f"--authentication-token-webhook-config-file={authentication}",
        f"--authentication-token-webhook-version={version}",
        # The default is two minutes. Another cache, of ten seconds, has no flag.
        "--authentication-token-webhook-cache-ttl=0s",
        # The first authorizer with an opinion decides, so RBAC before it would overrule a denial.
        "--authorization-mode=Node,Webhook,RBAC",
        f"--authorization-webhook-config-file={authorization}",
        f"--authorization-webhook-version={version}",
    ]


@contextmanager
def etcd(folder):
    """Gives the URL for clients."""
    url = f"http://127.0.0.1:{free_port()}"
    peer_url = f"http://127.0.0.1:{free_port()}"
    command = [
        "etcd",
        f"--data-dir={folder / 'etcd'}",
        f"--listen-client-urls={url}",
        f"--advertise-client-urls={url}",
        f"--listen-peer-urls={peer_url}",
        f"--initial-advertise-peer-urls={peer_url}",
        f"--initial-cluster=default={peer_url}",
        "--unsafe-no-fsync",
    ]
    with Server(command, folder / "etcd.log", f"{url}/health"):
        yield url


class ApiServer:
    """Its administrator is in `system:masters` by a token file, and so needs neither webhook."""

    def __init__(self, folder, etcd_url, flags):
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        self.log = folder / "kube-apiserver.log"
        self.certificate = Certificate(folder, "kube-apiserver")
        self.admin_token = secrets.token_hex(20)
        token_file = folder / "tokens.csv"
        token_file.write_text(f"{self.admin_token},admin,admin,system:masters\n")
        self.command = [
            "kube-apiserver",
            f"--etcd-servers={etcd_url}",
            "--bind-address=127.0.0.1",
            f"--secure-port={self.port}",
            "--advertise-address=127.0.0.1",
            # The reconciler refuses to advertise a loopback address.
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.0.0.0/24",
            f"--tls-cert-file={self.certificate.file}",
            f"--tls-private-key-file={self.certificate.key_file}",
            f"--service-account-issuer={AUDIENCE}",
            f"--service-account-key-file={self.certificate.key_file}",
            f"--service-account-signing-key-file={self.certificate.key_file}",
            f"--token-auth-file={token_file}",
            *flags,
        ]

    def __enter__(self):
        # Plain HTTP gets a 400, which shows only that the port is open.
        self.server = Server(self.command, self.log, f"http://127.0.0.1:{self.port}")
        try:
            wait_until("kube-apiserver", lambda: self.request("GET", "/readyz").ok)
            wait_until("kube-system", lambda: self.request("GET", path_of("kube-system")).ok)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.server.stop()
        # pytest shows this beside a failure.
        print(self.log.read_text())

    def request(self, method, path, token=None, body=None):
        """As the administrator, unless `token` is given."""
        token = token or self.admin_token
        return http(method, self.url + path, token, json=body, verify=str(self.certificate.file))

    def call(self, method, path, token=None, body=None):
        return body_of(self.request(method, path, token, body))

    def status_of(self, method, path, token, body=None):
        return self.request(method, path, token, body).status_code

    def create_namespace(self, name):
        self.call("POST", "/api/v1/namespaces", body=named(name))

    def username_of(self, token):
        path = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
        return self.call("POST", path, token, {})["status"]["userInfo"]["username"]


def path_of(namespace, *parts):
    return "/".join(["/api/v1/namespaces", namespace, *parts])


def named(name, **fields):
    """An object, whose kind the API server takes from the path."""
    return {"metadata": {"name": name}, **fields}
