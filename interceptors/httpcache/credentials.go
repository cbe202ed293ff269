package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/credential"
	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// credentials is what a request carries that could make its response personal. Each level takes a clearer
// permission to share than the one before. The numbers are stored.
type credentials uint8

const (
	anonymous credentials = iota
	authorization
	// session is a cookie, a client certificate, or any other field that identifies a user.
	session
)

// credentialFields gives the credentials that each header field stands for, by its canonical name.
type credentialFields struct {
	byName   map[string]credentials
	prefixes namePatterns
}

func (f credentialFields) of(name string) credentials {
	if f.prefixes.has(name) {
		return session
	}
	return f.byName[name]
}

func newCredentialFields(more []string) credentialFields {
	fields := credentialFields{byName: map[string]credentials{}}
	for _, name := range append(credential.Names(), more...) {
		own, gateways := http.CanonicalHeaderKey(name), http.CanonicalHeaderKey(gatewayPrefix+name)
		fields.byName[own], fields.byName[gateways] = session, session
		if strings.HasSuffix(name, "*") {
			fields.prefixes = append(fields.prefixes, own, gateways)
		}
	}
	if !slices.Contains(more, "Authorization") {
		fields.byName["Authorization"] = authorization
	}
	return fields
}

// gatewayPrefix marks the header fields that grpc-gateway takes from gRPC metadata, or turns into it.
const gatewayPrefix = "Grpc-Metadata-"

func (f credentialFields) ofRequest(r *http.Request) (level credentials) {
	if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		return session
	}
	for name, lines := range r.Header {
		if len(lines) > 0 {
			level = max(level, f.of(name))
		}
	}
	return level
}

// inResponse reports whether a response hands out a cookie or another credential. Proxy-Authorization is for one
// hop, and is dropped.
func (f credentialFields) inResponse(h http.Header) bool {
	for name, lines := range h {
		if len(lines) > 0 && f.of(name) != anonymous && name != "Proxy-Authorization" {
			return true
		}
	}
	return false
}

// replayedBy reports whether a hit on r would hand out a credential that its own request did not bring.
func (f credentialFields) replayedBy(r *response) bool {
	return slices.ContainsFunc(r.fields, func(own headerField) bool {
		return len(own.values) > 0 && f.of(own.name) != anonymous && !slices.Contains(r.vary, own.name)
	})
}

// sharedWith returns the credentials that a response explicitly allows. must-revalidate counts for Authorization
// by RFC 9111 section 3.5. But personal pages often send it beside cookies, or with no lifetime, to mean the
// opposite.
func sharedWith(control field.Control, statedLifetime time.Duration) credentials {
	switch {
	case control.Public || control.SMaxAge.Value > 0:
		return session
	case control.MustRevalidate && statedLifetime > 0:
		return authorization
	}
	return anonymous
}

// mayShare reports whether r may be stored from this lookup, and served to it.
func (v *lookup) mayShare(r *response) bool {
	return v.perUser || v.credentials <= r.sharedWith.credentials()
}
