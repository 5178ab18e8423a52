package main

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"time"
)

type sendPlan struct {
	Address, Token string
	Requests       []request
	AtOnce         int
	// Every request is sent once, and then they are cycled through until this much time has gone.
	Seconds float64
	// What each answer must contain.
	Expect      string
	KeepAnswers bool
}

type sent struct {
	Calls   int64    `json:"calls"`
	Seconds float64  `json:"seconds"`
	Answers []string `json:"answers"`
}

func send(plan sendPlan) (sent, error) {
	total, expect := int64(len(plan.Requests)), []byte(plan.Expect)
	encoded, answers := make([][]byte, total), []string{}
	for index, request := range plan.Requests {
		encoded[index] = request.encode(plan.Address, plan.Token)
	}
	if plan.KeepAnswers {
		answers = make([]string, total)
	}

	var next, calls atomic.Int64
	start := time.Now()
	work := func() error {
		server, err := dial(plan.Address)
		if err != nil {
			return err
		}
		defer server.Close()
		for {
			turn := next.Add(1) - 1
			if turn >= total && time.Since(start).Seconds() >= plan.Seconds {
				return nil
			}
			body, err := server.call(encoded[turn%total])
			if err == nil && !bytes.Contains(body, expect) {
				err = fmt.Errorf("expected %s in %s", expect, body)
			}
			if err != nil {
				request := plan.Requests[turn%total]
				return fmt.Errorf("%s %s: %w", request.Method, request.Path, err)
			}
			if plan.KeepAnswers && turn < total {
				answers[turn] = string(body)
			}
			calls.Add(1)
		}
	}

	ended := make(chan error, plan.AtOnce)
	for range plan.AtOnce {
		go func() { ended <- work() }()
	}
	for range plan.AtOnce {
		if err := <-ended; err != nil {
			return sent{}, err
		}
	}
	return sent{calls.Load(), time.Since(start).Seconds(), answers}, nil
}
