package main

import (
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"

	"k8s.io/apiserver/pkg/util/webhook"
	"k8s.io/client-go/rest"
)

const kubeconfig = `apiVersion: v1
kind: Config
clusters:
  - name: tenure
    cluster:
      server: %s
      certificate-authority-data: %s
users:
  - name: api-server
    user:
      token: %s
contexts:
  - name: webhook
    context: {cluster: tenure, user: api-server}
current-context: webhook
`

// connection is how an API server is told of Tenure.
type connection struct {
	URL     string
	Caller  string
	Version string
}

// load reads a kubeconfig as an API server does. Kubernetes sends a kubeconfig's token only over
// TLS, so a proxy that ends TLS stands before Tenure until stop is called.
func (c connection) load(path string) (config *rest.Config, stop func()) {
	proxy := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(must(url.Parse(c.URL))))
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: proxy.Certificate().Raw})

	file := must(os.CreateTemp("", "kubeconfig"))
	defer os.Remove(file.Name())
	must(fmt.Fprintf(file, kubeconfig, proxy.URL+path, base64.StdEncoding.EncodeToString(certificate), c.Caller))
	check(file.Close())
	return must(webhook.LoadKubeconfig(file.Name(), nil)), proxy.Close
}
