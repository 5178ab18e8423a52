package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"net"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

// sshAgent holds a new key for litewitness. It reports the key's fingerprint once it listens,
// and ends when its one client hangs up.
func sshAgent(ctx context.Context) {
	var input struct{ Socket string }
	read(&input)
	public, private, err := ed25519.GenerateKey(nil)
	check(err)
	keyring := agent.NewKeyring()
	check(keyring.Add(agent.AddedKey{PrivateKey: private}))

	listener := must(net.Listen("unix", input.Socket))
	defer listener.Close()
	context.AfterFunc(ctx, func() { listener.Close() })
	report(ssh.FingerprintSHA256(must(ssh.NewPublicKey(public))))
	if err := agent.ServeAgent(keyring, must(listener.Accept())); !errors.Is(err, io.EOF) {
		check(err)
	}
}
