package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A server started by the same script needs a moment to listen.
const connectPatience = 3 * time.Second

// Server says where the queue is and how to get in.
type Server struct {
	// URL is nats://HOST:PORT or tls://HOST:PORT, or a comma list of them. It may hold
	// USER:PASSWORD@ or TOKEN@; so may NATS_USER and NATS_PASSWORD, or NATS_TOKEN.
	URL   string
	Queue string
	// Credentials is a .creds file, or a file that holds just an NKey seed.
	Credentials string
	// CA verifies the server; Cert and Key identify this client. All are PEM files.
	CA, Cert, Key string
	// Notify, if set, receives news for the user, from any goroutine.
	Notify func(message string)
}

// link is a connection that outlasts restarts of the server.
type link struct {
	conn   *nats.Conn
	js     jetstream.JetStream
	queue  queue
	notify func(string)
	// reconnected is signalled when the connection is back, and joinedAt is when, in Unix nanoseconds.
	reconnected chan struct{}
	joinedAt    atomic.Int64
	// lost ends, with the reason, when there is no use in trying again.
	lost       context.Context
	complaints sync.Map
	watch      streamWatch
}

func connect(ctx context.Context, server Server, role string) (*link, error) {
	name := cmp.Or(server.Queue, DefaultQueue)
	if err := CheckQueue(name); err != nil {
		return nil, err
	}
	address, err := publicAddress(server.URL)
	if err != nil {
		return nil, err
	}
	options, err := server.accessOptions()
	if err != nil {
		return nil, err
	}
	l := &link{queue: queue(name), notify: server.Notify, reconnected: make(chan struct{}, 1)}
	if l.notify == nil {
		l.notify = func(string) {}
	}
	options = append(options, nats.Name("bfml "+role))
	options = append(options, l.recoveryOptions(address)...)
	for deadline := time.Now().Add(connectPatience); ; {
		if l.conn, err = dial(server.URL, options); err == nil {
			break
		}
		if !unreachable(err) || time.Now().After(deadline) {
			return nil, fmt.Errorf("cannot connect to NATS at %s: %w", address, err)
		}
		if !pause(ctx, retryPause) {
			return nil, ctx.Err()
		}
	}
	if l.js, err = jetstream.New(l.conn); err == nil {
		err = l.openStream(ctx)
	}
	if err != nil {
		err = cmp.Or(ctx.Err(), context.Cause(l.lost), err)
		l.conn.Close()
		if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) {
			return nil, fmt.Errorf("NATS at %s offers no JetStream: start it with nats-server -js", address)
		}
		return nil, fmt.Errorf("cannot open the queue %q at %s: %w", name, address, err)
	}
	return l, nil
}

// dial starts with the TLS handshake where a server does not greet in plain text.
func dial(urls string, options []nats.Option) (*nats.Conn, error) {
	conn, err := nats.Connect(urls, options...)
	if !silent(err) {
		return conn, err
	}
	conn, again := nats.Connect(urls, append(options, nats.TLSHandshakeFirst())...)
	if _, notTLS := errors.AsType[tls.RecordHeaderError](again); notTLS {
		return nil, err
	}
	return conn, again
}

func silent(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, os.ErrDeadlineExceeded) && !unreachable(err)
}

func unreachable(err error) bool {
	operation, ok := errors.AsType[*net.OpError](err)
	return errors.Is(err, nats.ErrNoServers) || ok && operation.Op == "dial"
}

// publicAddress checks the URLs and strips them of secrets, for messages.
func publicAddress(list string) (string, error) {
	var hosts []string
	for one := range strings.SplitSeq(list, ",") {
		if one = strings.TrimSpace(one); !strings.Contains(one, "://") {
			one = "nats://" + one
		}
		parsed, err := url.Parse(one)
		if err != nil || parsed.Hostname() == "" {
			return "", errors.New("the NATS address is not of the form nats://HOST:PORT")
		}
		hosts = append(hosts, parsed.Scheme+"://"+parsed.Host)
	}
	return strings.Join(hosts, ","), nil
}

func (s Server) accessOptions() ([]nats.Option, error) {
	var options []nats.Option
	if s.Credentials != "" {
		option, err := credentialsOption(s.Credentials)
		if err != nil {
			return nil, fmt.Errorf("cannot use the NATS credentials in %s: %w", s.Credentials, err)
		}
		options = append(options, option)
	}
	if user := os.Getenv("NATS_USER"); user != "" {
		options = append(options, nats.UserInfo(user, os.Getenv("NATS_PASSWORD")))
	}
	if token := os.Getenv("NATS_TOKEN"); token != "" {
		options = append(options, nats.Token(token))
	}
	if s.CA != "" {
		options = append(options, nats.RootCAs(s.CA))
	}
	if (s.Cert == "") != (s.Key == "") {
		return nil, errors.New("a client certificate and its key go together: give both")
	}
	if s.Cert != "" {
		options = append(options, nats.ClientCert(s.Cert, s.Key))
	}
	return options, nil
}

func credentialsOption(path string) (nats.Option, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if strings.Contains(string(content), "BEGIN NATS USER JWT") {
		return nats.UserCredentials(path), nil
	}
	return nats.NkeyOptionFromSeed(path)
}

func (l *link) recoveryOptions(address string) []nats.Option {
	lost, lose := context.WithCancelCause(context.Background())
	l.lost = lost
	return []nats.Option{
		nats.MaxReconnects(-1),
		nats.ReconnectWait(retryPause),
		nats.ReconnectJitter(retryPause/2, retryPause/2),
		// Every message is sent again by whoever needs it to arrive; stale copies would only be noise.
		nats.ReconnectBufSize(-1),
		// A server that dies without closing its sockets is left after three pings, which is within a lease.
		nats.PingInterval(DefaultLease / beatsPerLease),
		nats.DisconnectErrHandler(func(conn *nats.Conn, _ error) {
			if !conn.IsClosed() {
				l.notify("lost the connection to NATS at " + address + "; trying again until it is back")
			}
		}),
		nats.ReconnectHandler(func(*nats.Conn) {
			l.notify("connected to NATS again")
			l.joinedAt.Store(time.Now().UnixNano())
			select {
			case l.reconnected <- struct{}{}:
			default:
			}
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if errors.Is(err, nats.ErrPermissionViolation) {
				lose(err)
			} else {
				l.complain(err.Error())
			}
		}),
		nats.ClosedHandler(func(conn *nats.Conn) {
			lose(fmt.Errorf("NATS at %s ended the connection for good: %w", address, cmp.Or(conn.LastError(), nats.ErrConnectionClosed)))
		}),
	}
}

// complain notifies the user of each lasting trouble only once.
func (l *link) complain(message string) {
	if _, again := l.complaints.LoadOrStore(message, true); !again {
		l.notify(message)
	}
}

func (l *link) sinceReconnect() time.Duration { return time.Since(time.Unix(0, l.joinedAt.Load())) }

// whileUsable returns a context that also ends, with the reason as its cause, when the link is lost.
func (l *link) whileUsable(ctx context.Context) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(l.lost, func() { cancel(context.Cause(l.lost)) })
	return ctx, func(cause error) {
		stop()
		cancel(cause)
	}
}

// pause reports whether it slept the whole time.
func pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}
