//go:build unix

package cluster

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"

	"github.com/bfml/bfml/internal/testkit/natstest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeTemp(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

func expectAdmitted(t *testing.T, at Server) {
	t.Helper()
	run := openRun(t, at, Terms{})
	startWorker(t, at, Worker{HF: "cat"})
	must(run.Discover(t.Context(), Programs{}, false))
	expectValues(t, startBatch(t, functionOf(t, run, "cat"), 3)(), 3)
}

func expectRefused(t *testing.T, at Server, cause string) {
	t.Helper()
	run, err := Open(t.Context(), at, Terms{})
	if err == nil {
		run.Close()
	}
	if err == nil || !strings.Contains(strings.ToLower(err.Error()), cause) || strings.Contains(err.Error(), "hunter") {
		t.Errorf("error = %v; want one about %q, without the password", err, cause)
	}
}

func withLogin(url, login string) string { return strings.Replace(url, "://", "://"+login+"@", 1) }

func TestPassword(t *testing.T) {
	url := natstest.Start(t, func(o *server.Options) { o.Username, o.Password = "ada", "hunter2" }).URL()
	expectRefused(t, Server{URL: url}, "authorization")
	expectRefused(t, Server{URL: withLogin(url, "ada:hunter3")}, "authorization")
	expectRefused(t, Server{URL: withLogin(url, "ada:hunter/2")}, "not of the form")
	expectAdmitted(t, Server{URL: withLogin(url, "ada:hunter2")})
	t.Setenv("NATS_USER", "ada")
	t.Setenv("NATS_PASSWORD", "hunter2")
	openRun(t, Server{URL: url}, Terms{})
}

func TestToken(t *testing.T) {
	url := natstest.Start(t, func(o *server.Options) { o.Authorization = "hunter2" }).URL()
	expectRefused(t, Server{URL: withLogin(url, "hunter3")}, "authorization")
	t.Setenv("NATS_TOKEN", "hunter2")
	openRun(t, Server{URL: url}, Terms{})
}

func TestNKey(t *testing.T) {
	user := must(nkeys.CreateUser())
	at := startServer(t, func(o *server.Options) { o.Nkeys = []*server.NkeyUser{{Nkey: must(user.PublicKey())}} })
	expectRefused(t, at, "authorization")
	at.Credentials = writeTemp(t, []byte("hunter2"))
	expectRefused(t, at, "cannot use the nats credentials")
	at.Credentials = writeTemp(t, must(user.Seed()))
	expectAdmitted(t, at)
}

func TestCredentialsFile(t *testing.T) {
	operator, system, account, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	resolver := &server.MemAccResolver{}
	accountClaims := jwt.NewAccountClaims(must(account.PublicKey()))
	accountClaims.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1}
	for _, claims := range []*jwt.AccountClaims{accountClaims, jwt.NewAccountClaims(must(system.PublicKey()))} {
		check(t, resolver.Store(claims.Subject, must(claims.Encode(operator))))
	}
	at := startServer(t, func(o *server.Options) {
		o.TrustedKeys, o.AccountResolver, o.SystemAccount = []string{must(operator.PublicKey())}, resolver, must(system.PublicKey())
	})
	expectRefused(t, at, "authorization")
	token := must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account))
	at.Credentials = writeTemp(t, must(jwt.FormatUserConfig(token, must(user.Seed()))))
	expectAdmitted(t, at)
}

func TestMutualTLS(t *testing.T)         { testMutualTLS(t, false) }
func TestTLSHandshakeFirst(t *testing.T) { testMutualTLS(t, true) }

func testMutualTLS(t *testing.T, handshakeFirst bool) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	check(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	cert := writeTemp(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))}))
	key := writeTemp(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
	url := startServer(t, func(o *server.Options) {
		o.TLSConfig, o.TLSTimeout = must(server.GenTLSConfig(&server.TLSConfigOpts{CertFile: cert, KeyFile: key, CaFile: cert, Verify: true})), 30
		o.TLSHandshakeFirst = handshakeFirst
	}).URL
	url = strings.Replace(url, "nats://", "tls://", 1)
	expectRefused(t, Server{URL: url, Cert: cert, Key: key}, "certificate")
	if !handshakeFirst {
		expectRefused(t, Server{URL: url, CA: cert}, "cannot connect")
	}
	expectAdmitted(t, Server{URL: url, CA: cert, Cert: cert, Key: key})
}

func TestDocumentedPermissionsAreEnough(t *testing.T) {
	allow := func(subjects ...string) *server.SubjectPermission { return &server.SubjectPermission{Allow: subjects} }
	url := startServer(t, func(o *server.Options) {
		o.Users = []*server.User{{Username: "ada", Password: "hunter2", Permissions: &server.Permissions{
			Publish: allow("bfml.wing.>", "$JS.API.>", "$JS.ACK.>", "_INBOX.>"), Subscribe: allow("bfml.wing.>", "_INBOX.>"),
		}}, {Username: "bob", Password: "hunter2", Permissions: &server.Permissions{Publish: allow("chat")}}}
	}).URL
	expectAdmitted(t, Server{URL: withLogin(url, "ada:hunter2"), Queue: "wing"})
	expectRefused(t, Server{URL: withLogin(url, "bob:hunter2")}, "permissions violation")
}

func TestAccountThatRequiresASizeLimit(t *testing.T) {
	config := writeTemp(t, []byte(`accounts { A { users: [{user: ada, password: hunter2}], jetstream { max_bytes_required: true, max_file: 4M } } }`))
	url := startServer(t, func(o *server.Options) { check(t, o.ProcessConfigFile(config)) }).URL
	expectAdmitted(t, Server{URL: withLogin(url, "ada:hunter2")})
}

func TestServerWithoutJetStream(t *testing.T) {
	expectRefused(t, startServer(t, func(o *server.Options) { o.JetStream = false }), "nats-server -js")
}
