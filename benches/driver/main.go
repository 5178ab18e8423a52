// Command driver does the parts of the benchmarks in which Python would be the limit.
// Each subcommand reads a plan as JSON from stdin, and writes its result as JSON to stdout.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

func main() {
	if err := dispatch(); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func dispatch() error {
	if len(os.Args) == 2 {
		switch os.Args[1] {
		case "send":
			return run(send)
		case "publish":
			return run(publish)
		case "command":
			return run(command)
		case "pace":
			return pace()
		case "latency":
			return latency()
		}
	}
	return errors.New("usage: driver send|publish|command|pace|latency <PLAN")
}

func run[Plan, Result any](work func(Plan) (Result, error)) error {
	var plan Plan
	if err := json.NewDecoder(bufio.NewReader(os.Stdin)).Decode(&plan); err != nil {
		return fmt.Errorf("cannot read the plan: %w", err)
	}
	result, err := work(plan)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}
