package redistest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// StartTLS is [Start] for a server that also speaks TLS, at addr, with a certificate that roots vouches for.
func StartTLS(t testing.TB, args ...string) (s *Server, addr string, roots *x509.CertPool) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("redistest: %v", err)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.ParseIP(host)}, NotAfter: time.Now().Add(24 * time.Hour)}
	template.Subject.CommonName = "redistest"
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})...)
	file := filepath.Join(t.TempDir(), "server.pem")
	check(os.WriteFile(file, both, 0o600))
	roots = x509.NewCertPool()
	roots.AppendCertsFromPEM(both)

	s = start(t, tlsMode, append([]string{"--tls-cert-file", file, "--tls-key-file", file, "--tls-auth-clients", "no"}, args...))
	return s, net.JoinHostPort(host, s.secondPort), roots
}
