package main

import (
	"bytes"
	"io"
	"net"
	"sync/atomic"
	"time"
)

// A deletion is a DELETE that the server has begun to answer.
type deletion struct {
	path      string
	succeeded bool
	answered  time.Time
}

// relay copies bytes between each client and the target, and reports each deletion.
func relay(listener net.Listener, target string, deletions chan<- deletion) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		server, err := net.Dial("tcp", target)
		if err != nil {
			client.Close()
			continue
		}
		// HTTP/1.1 clients wait for each answer, so a request or an answer begins a read.
		var asked atomic.Pointer[string]
		go pass(client, server, func(chunk []byte) {
			if rest, found := bytes.CutPrefix(chunk, []byte("DELETE ")); found {
				path, _, _ := bytes.Cut(rest, []byte(" "))
				text := string(path)
				asked.Store(&text)
			}
		})
		go pass(server, client, func(chunk []byte) {
			if path := asked.Swap(nil); path != nil {
				deletions <- deletion{*path, bytes.HasPrefix(chunk, []byte("HTTP/1.1 204")), time.Now()}
			}
		})
	}
}

func pass(from io.Reader, to io.WriteCloser, see func([]byte)) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		length, err := from.Read(buffer)
		if err != nil {
			return
		}
		see(buffer[:length])
		if _, err := to.Write(buffer[:length]); err != nil {
			return
		}
	}
}
