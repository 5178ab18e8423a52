package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const unacknowledgedAtMost = 1000

type publishPlan struct{ Nats, File string }

func connect(url string) (jetstream.JetStream, error) {
	server, err := nats.Connect(url)
	if err != nil {
		return nil, err
	}
	return jetstream.New(server)
}

func subjectOf(event []byte) (string, error) {
	var envelope struct{ Type string }
	err := json.Unmarshal(event, &envelope)
	return "tenure.events." + envelope.Type, err
}

// publish sends each line of the file, and returns how many the stream acknowledged.
func publish(plan publishPlan) (int, error) {
	stream, err := connect(plan.Nats)
	if err != nil {
		return 0, err
	}
	file, err := os.Open(plan.File)
	if err != nil {
		return 0, err
	}
	defer file.Close()

	var waiting []jetstream.PubAckFuture
	stored := 0
	awaitAllBut := func(count int) error {
		for ; len(waiting) > count; waiting = waiting[1:] {
			select {
			case <-waiting[0].Ok():
				stored++
			case err := <-waiting[0].Err():
				return err
			case <-time.After(patience):
				return errors.New("NATS did not acknowledge an event")
			}
		}
		return nil
	}

	lines := bufio.NewScanner(file)
	for lines.Scan() {
		event := bytes.Clone(lines.Bytes())
		subject, err := subjectOf(event)
		if err != nil {
			return 0, err
		}
		acknowledgement, err := stream.PublishAsync(subject, event)
		if err != nil {
			return 0, err
		}
		waiting = append(waiting, acknowledgement)
		if err := awaitAllBut(unacknowledgedAtMost); err != nil {
			return 0, err
		}
	}
	err = errors.Join(lines.Err(), awaitAllBut(0))
	return stored, err
}
