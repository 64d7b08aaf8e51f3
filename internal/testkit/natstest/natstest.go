// Package natstest starts real NATS servers on loopback. Only tests import it.
package natstest

import (
	"net"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// Server is a JetStream server that ends with its test.
type Server struct {
	tb      testing.TB
	options *server.Options
	running *server.Server
}

// Start starts a server on a free port, after applying each change to its options.
func Start(tb testing.TB, changes ...func(*server.Options)) *Server {
	tb.Helper()
	s := &Server{tb: tb, options: &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: tb.TempDir(), NoLog: true, NoSigs: true,
	}}
	for _, change := range changes {
		change(s.options)
	}
	s.Resume()
	s.options.Port = s.running.Addr().(*net.TCPAddr).Port
	tb.Cleanup(s.Stop)
	return s
}

// URL stays the same through Stop and Resume.
func (s *Server) URL() string { return "nats://" + s.running.Addr().String() }

// Stop shuts the server down.
func (s *Server) Stop() {
	s.running.Shutdown()
	s.running.WaitForShutdown()
}

// LoseStorage makes a stopped server come back without its streams.
func (s *Server) LoseStorage() { s.options.StoreDir = s.tb.TempDir() }

// Resume starts a stopped server again.
func (s *Server) Resume() {
	s.tb.Helper()
	var err error
	if s.running, err = server.NewServer(s.options.Clone()); err != nil {
		s.tb.Fatal(err)
	}
	s.running.Start()
	if !s.running.ReadyForConnections(30 * time.Second) {
		s.tb.Fatal("the NATS server did not start")
	}
}
