package grpccache

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/cachewrap/cachewrap/interceptors/internal/credential"
)

// CredentialMetadata names more metadata keys that identify a caller. The usual ones always do, such as
// authorization, cookie and x-api-key; docs/http.md lists them.
//
// A request that has one is cached only under a public or scoped [Rule]. A reply whose header or trailer has one
// is never stored.
func CredentialMetadata(metadataKeys ...string) Option {
	metadataKeys = slices.Clone(metadataKeys)
	return optionFunc(func(c *config) { c.credentials = append(c.credentials, metadataKeys...) })
}

// credentialSet lists metadata keys, in lower case.
type credentialSet []string

func credentialKeys(more []string) (credentialSet, error) {
	return normalizeKeys(append(credential.Names(), more...))
}

// inCall reports whether a call that a server has received says who its caller is.
func (s credentialSet) inCall(ctx context.Context) bool {
	for key := range incoming(ctx) {
		if slices.ContainsFunc(s, func(name string) bool { return len(name) == len(key) && strings.EqualFold(name, key) }) {
			return true
		}
	}
	p, ok := peer.FromContext(ctx)
	return ok && identifies(p.AuthInfo)
}

// incoming returns a call's metadata, which must not be changed. Package metadata offers a copy, or a scan for
// each key, and either would be a quarter of the cost of a hit. So this captures the MD that the package reads from
// the context, and falls back to the copy if a later gRPC keeps something else there.
func incoming(ctx context.Context) metadata.MD {
	capture := &metadataCapture{Context: ctx}
	md, _ := metadata.FromIncomingContext(capture)
	if capture.md != nil {
		return capture.md
	}
	return md
}

type metadataCapture struct {
	context.Context
	md metadata.MD
}

func (s *metadataCapture) Value(key any) any {
	value := s.Context.Value(key)
	if md, ok := value.(metadata.MD); ok {
		s.md = md
		return nil
	}
	return value
}

// identifies takes a handshake that it does not know, such as ALTS, to have identified the peer.
func identifies(info credentials.AuthInfo) bool {
	switch info := info.(type) {
	case nil:
		return false
	case credentials.TLSInfo:
		return len(info.State.PeerCertificates) > 0
	default:
		return info.AuthType() != "insecure" && info.AuthType() != "local"
	}
}

// in takes metadata whose keys are in lower case.
func (s credentialSet) in(md metadata.MD) bool {
	return slices.ContainsFunc(s, func(key string) bool { return len(md[key]) > 0 })
}
