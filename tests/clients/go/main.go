// Command clients runs Go's client libraries against Tenure for the Python tests beside it.
// It reads one JSON object from stdin, and prints what the library returned as JSON lines.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"
	"time"
)

func main() {
	commands := map[string]func(context.Context){
		"device-flow":  deviceFlow,
		"authenticate": authenticate,
		"authorize":    authorize,
		"check-proofs": checkProofs,
		"ssh-agent":    sshAgent,
	}
	if len(os.Args) != 2 || commands[os.Args[1]] == nil {
		log.Fatal("usage: clients device-flow|authenticate|authorize|check-proofs|ssh-agent")
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	commands[os.Args[1]](ctx)
}

func read(input any) {
	check(json.NewDecoder(os.Stdin).Decode(input))
}

func report(output any) {
	check(json.NewEncoder(os.Stdout).Encode(output))
}

// check panics, so that deferred clean-up still runs.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
