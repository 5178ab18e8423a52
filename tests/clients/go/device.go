package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"golang.org/x/oauth2"
)

// refusalReporter lets a test wait until a poll has been turned away.
type refusalReporter struct{}

func (refusalReporter) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := http.DefaultTransport.RoundTrip(request)
	if err == nil && response.StatusCode != http.StatusOK {
		body := must(io.ReadAll(response.Body))
		check(response.Body.Close())
		response.Body = io.NopCloser(bytes.NewReader(body))
		report(map[string]json.RawMessage{"refused": body})
	}
	return response, err
}

// deviceFlow reports the user code, each refused poll, and then each token or the final error.
func deviceFlow(ctx context.Context) {
	var input struct {
		URL       string
		ClientID  string
		Refreshes int
	}
	read(&input)
	ctx = context.WithValue(ctx, oauth2.HTTPClient, &http.Client{Transport: refusalReporter{}})
	config := oauth2.Config{ClientID: input.ClientID, Endpoint: oauth2.Endpoint{
		DeviceAuthURL: input.URL + "/device_authorization",
		TokenURL:      input.URL + "/token",
	}}
	request := must(config.DeviceAuth(ctx))
	report(request)

	token, err := config.DeviceAccessToken(ctx, request)
	if refusal := new(oauth2.RetrieveError); errors.As(err, &refusal) {
		report(map[string]string{"error": refusal.ErrorCode})
		return
	}
	report(must(token, err))
	for range input.Refreshes {
		token.Expiry = time.Now().Add(-time.Hour)
		token = must(config.TokenSource(ctx, token).Token())
		report(token)
	}
}
