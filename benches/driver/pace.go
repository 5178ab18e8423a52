package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"
)

const idleConnectionsAtMost = 64

type pacePlan struct {
	Address, Token string
	Request        request
	// What each answer must contain.
	Expect                     string
	EverySeconds, LimitSeconds float64
}

type paced struct {
	seconds float64
	err     error
}

// pace is a conversation: it reads a plan and writes that it has begun, then sends the request on
// a schedule until it reads anything more, and writes how long each took. No request waits for
// another, and each is timed from when it was due, so a stall counts for all that it delays.
func pace() error {
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	var plan pacePlan
	if err := input.Decode(&plan); err != nil {
		return err
	}
	caller := caller{
		address: plan.Address,
		encoded: plan.Request.encode(plan.Address, plan.Token),
		expect:  []byte(plan.Expect),
		idle:    make(chan *connection, idleConnectionsAtMost),
	}
	// The first call opens a connection and fills the server's caches, and is not counted.
	if err := caller.call(); err != nil {
		return err
	}
	stop := make(chan error)
	go func() { stop <- input.Decode(new(any)) }()
	if err := output.Encode("begun"); err != nil {
		return err
	}

	start, results := time.Now(), make(chan paced)
	for sent := 0; time.Since(start) < duration(plan.LimitSeconds); {
		due := start.Add(duration(float64(sent) * plan.EverySeconds))
		select {
		case <-time.After(time.Until(due)):
			sent++
			go func() {
				err := caller.call()
				results <- paced{time.Since(due).Seconds(), err}
			}()
		case err := <-stop:
			if err != nil {
				return err
			}
			seconds, err := collect(results, sent)
			if err != nil {
				return err
			}
			return output.Encode(seconds)
		}
	}
	return errors.New("nothing ended the requests within their limit")
}

func collect(results <-chan paced, count int) ([]float64, error) {
	seconds := make([]float64, count)
	for index := range seconds {
		result := <-results
		if result.err != nil {
			return nil, result.err
		}
		seconds[index] = result.seconds
	}
	return seconds, nil
}

// A caller sends one request, on an idle connection or else on a new one.
type caller struct {
	address         string
	encoded, expect []byte
	idle            chan *connection
}

func (c caller) call() (err error) {
	var server *connection
	select {
	case server = <-c.idle:
	default:
		if server, err = dial(c.address); err != nil {
			return err
		}
	}
	body, err := server.call(c.encoded)
	if err == nil && !bytes.Contains(body, c.expect) {
		err = fmt.Errorf("expected %s in %s", c.expect, body)
	}
	if err != nil {
		server.Close()
		return err
	}
	select {
	case c.idle <- server:
		return nil
	default:
		return server.Close()
	}
}
