package natstest

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const nodeConfigVariable = "NATSTEST_NODE_CONFIG"

var portsTried atomic.Int64

// Node is a server of a cluster. It has a process of its own, because a server that is shut down
// hands over what it leads, and one that is killed does not.
type Node struct {
	URL string
	*os.Process
}

// ServeIfNode must come first in the TestMain of a package that calls StartCluster.
func ServeIfNode() {
	config := os.Getenv(nodeConfigVariable)
	if config == "" {
		return
	}
	options := &server.Options{NoLog: true, NoSigs: true}
	if err := options.ProcessConfigString(config); err != nil {
		log.Fatal(err)
	}
	node, err := server.NewServer(options)
	if err != nil {
		log.Fatal(err)
	}
	node.Start()
	// The input ends with the test, however that ends.
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}

// StartCluster starts a JetStream cluster, waits until it is whole, and returns its nodes by name.
func StartCluster(tb testing.TB, size int) map[string]Node {
	tb.Helper()
	addresses := freeAddresses(tb, 2*size)
	clients, routes := addresses[:size], addresses[size:]
	nodes := map[string]Node{}
	for i := range size {
		name := fmt.Sprint("node", i)
		process := exec.Command(os.Args[0])
		process.Stderr = os.Stderr
		process.Env = append(os.Environ(), fmt.Sprintf(
			`%s=server_name: %s, listen: %q, jetstream { store_dir: %q }, cluster { name: test, listen: %q, routes: ["nats://%s"] }`,
			nodeConfigVariable, name, clients[i], tb.TempDir(), routes[i], strings.Join(routes, `", "nats://`)))
		if _, err := process.StdinPipe(); err != nil {
			tb.Fatal(err)
		}
		if err := process.Start(); err != nil {
			tb.Fatal(err)
		}
		tb.Cleanup(func() {
			_ = process.Process.Kill()
			_ = process.Wait()
		})
		nodes[name] = Node{URL: "nats://" + clients[i], Process: process.Process}
	}
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		err := replicate(tb.Context(), clients[0], size)
		if err == nil {
			return nodes
		}
		if time.Now().After(deadline) {
			tb.Fatalf("the NATS cluster did not form: %v", err)
		}
	}
}

// replicate succeeds once every node can hold a stream.
func replicate(ctx context.Context, address string, size int) error {
	conn, err := nats.Connect(address)
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(time.Second))
	if err == nil {
		_, err = js.CreateStream(ctx, jetstream.StreamConfig{Name: "READY", Replicas: size})
	}
	return err
}

// freeAddresses stays below the ports that systems hand out, which another test could get before a node listens.
func freeAddresses(tb testing.TB, count int) []string {
	tb.Helper()
	var addresses []string
	for range 1000 {
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", 10_000+(os.Getpid()*64+int(portsTried.Add(1)))%20_000))
		if err != nil {
			continue
		}
		_ = listener.Close()
		if addresses = append(addresses, listener.Addr().String()); len(addresses) == count {
			return addresses
		}
	}
	tb.Fatal("no port is free")
	return nil
}
