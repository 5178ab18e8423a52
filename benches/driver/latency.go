package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"time"
)

type latencyPlan struct {
	Nats, Token string
	// Before each call, so that it finds Keycloak and the worker idle.
	PauseSeconds float64
	// A membership to delete directly, an event, and the membership that the event revokes.
	Pairs []struct{ BarePath, Event, RevokedPath string }
}

type sample struct {
	Bare         float64 `json:"bare"`
	Acknowledged float64 `json:"acknowledged"`
	Revoked      float64 `json:"revoked"`
}

// latency is a conversation: it reads Keycloak's address and writes its relay's, then reads a plan
// and writes the samples. The relay stays up until stdin ends.
func latency() error {
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	var target string
	if err := input.Decode(&target); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	deletions := make(chan deletion, 64)
	go relay(listener, target, deletions)
	if err := output.Encode(listener.Addr().String()); err != nil {
		return err
	}

	var plan latencyPlan
	if err := input.Decode(&plan); err != nil {
		return err
	}
	samples, err := takeSamples(plan, listener.Addr().String(), deletions)
	if err != nil {
		return err
	}
	if err := output.Encode(samples); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

func takeSamples(plan latencyPlan, address string, deletions <-chan deletion) ([]sample, error) {
	stream, err := connect(plan.Nats)
	if err != nil {
		return nil, err
	}
	keycloak, err := dial(address)
	if err != nil {
		return nil, err
	}
	pause := duration(plan.PauseSeconds)
	samples := make([]sample, len(plan.Pairs))
	for index, pair := range plan.Pairs {
		sample, event := &samples[index], []byte(pair.Event)
		bare := request{Method: "DELETE", Path: pair.BarePath}.encode(address, plan.Token)
		subject, err := subjectOf(event)
		if err != nil {
			return nil, err
		}

		time.Sleep(pause)
		start := time.Now()
		if _, err := keycloak.call(bare); err != nil {
			return nil, err
		}
		if sample.Bare, err = secondsUntil(pair.BarePath, start, deletions); err != nil {
			return nil, err
		}

		time.Sleep(pause)
		start = time.Now()
		if _, err := stream.Publish(context.Background(), subject, event); err != nil {
			return nil, err
		}
		sample.Acknowledged = time.Since(start).Seconds()
		if sample.Revoked, err = secondsUntil(pair.RevokedPath, start, deletions); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

func secondsUntil(path string, start time.Time, deletions <-chan deletion) (float64, error) {
	select {
	case seen := <-deletions:
		if seen.path != path || !seen.succeeded {
			return 0, fmt.Errorf("expected DELETE %s to succeed, and saw %+v", path, seen)
		}
		return seen.answered.Sub(start).Seconds(), nil
	case <-time.After(patience):
		return 0, fmt.Errorf("no DELETE %s came", path)
	}
}
