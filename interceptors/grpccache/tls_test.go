package grpccache_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/cachewrap/cachewrap/interceptors/grpccache"
)

// certificate returns a self-signed certificate for loopback, and adds it to trusted.
func (w world) certificate(name string, trusted *x509.CertPool) []tls.Certificate {
	w.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	w.must(err)
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().Add(time.Hour),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	w.must(err)
	leaf, err := x509.ParseCertificate(der)
	w.must(err)
	trusted.AddCert(leaf)
	return []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}
}

func commonName(ctx context.Context) string {
	if p, ok := peer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
			return info.State.VerifiedChains[0][0].Subject.CommonName
		}
	}
	return ""
}

func TestAClientCertificateIsACredential(t *testing.T) {
	for name, tc := range map[string]struct {
		rule grpccache.Rule
		// want is for Ann, Bob, Ann, and twice a client without a certificate.
		want [5]string
	}{
		"by default": {grpccache.Method(get), [5]string{"bypass 1", "bypass 2", "bypass 3", "miss 4", "hit 4"}},
		"public":     {grpccache.Method(get).Public(), [5]string{"miss 1", "hit 1", "hit 1", "hit 1", "hit 1"}},
		"scoped":     {grpccache.Method(get).Scope(commonName), [5]string{"miss 1", "miss 2", "hit 1", "bypass 3", "bypass 4"}},
	} {
		t.Run(name, func(t *testing.T) {
			inEachLayering(t, func(w world) {
				trusted := x509.NewCertPool()
				own, ann, bob := w.certificate("server", trusted), w.certificate("ann", trusted), w.certificate("bob", trusted)
				addr := w.listen(&library{handle: numbered}, w.serverInterceptor(w.newCache(), tc.rule), grpc.Creds(
					credentials.NewTLS(&tls.Config{Certificates: own, ClientCAs: trusted, ClientAuth: tls.VerifyClientCertIfGiven})))
				for i, certificates := range [][]tls.Certificate{ann, bob, ann, nil, nil} {
					creds := credentials.NewTLS(&tls.Config{Certificates: certificates, RootCAs: trusted})
					w.expect(w.dial(addr, grpc.WithTransportCredentials(creds)).get(shelf(1)), tc.want[i])
				}
			})
		})
	}
}

type unknownHandshake struct{}

func (unknownHandshake) AuthType() string { return "alts" }

func TestAnUnknownHandshakeIsACredential(t *testing.T) {
	w := world{T: t}
	handshake := grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		return next(peer.NewContext(ctx, &peer.Peer{AuthInfo: unknownHandshake{}}), req)
	})
	c := w.dial(w.listen(&library{handle: numbered}, handshake, w.serverInterceptor(w.newCache(), grpccache.Method(get))))
	w.expect(c.get(shelf(1)), "bypass 1")
}
