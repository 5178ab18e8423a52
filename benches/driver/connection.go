package main

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"time"
)

const patience = 2 * time.Minute

type request struct{ Method, Path, Body string }

func (r request) encode(address, token string) []byte {
	text := fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: %s\r\n", r.Method, r.Path, address)
	if token != "" {
		text = fmt.Appendf(text, "Authorization: Bearer %s\r\n", token)
	}
	if r.Body != "" {
		text = append(text, "Content-Type: application/json\r\n"...)
	}
	return fmt.Appendf(text, "Content-Length: %d\r\n\r\n%s", len(r.Body), r.Body)
}

// A connection writes requests that were encoded beforehand. http.Client would take more of the
// machine than a fast server does.
type connection struct {
	net.Conn
	reader *bufio.Reader
	body   bytes.Buffer
}

func dial(address string) (*connection, error) {
	socket, err := net.DialTimeout("tcp", address, patience)
	if err != nil {
		return nil, err
	}
	return &connection{Conn: socket, reader: bufio.NewReader(socket)}, nil
}

// call fails on any status but 2xx. The body that it returns lasts until the next call.
func (c *connection) call(encoded []byte) ([]byte, error) {
	if err := c.SetDeadline(time.Now().Add(patience)); err != nil {
		return nil, err
	}
	if _, err := c.Write(encoded); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	c.body.Reset()
	if _, err := c.body.ReadFrom(response.Body); err != nil {
		return nil, err
	}
	if response.StatusCode/100 != 2 {
		return nil, fmt.Errorf("answered %s: %s", response.Status, c.body.Bytes())
	}
	return c.body.Bytes(), nil
}
