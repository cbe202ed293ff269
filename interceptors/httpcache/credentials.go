package httpcache

import (
	"net/http"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/field"
)

// credentials is what a request carries that could make its response personal. Each level takes a clearer
// permission to share than the one before. The numbers are stored.
type credentials uint8

const (
	anonymous credentials = iota
	authorization
	// session is a cookie, a client certificate, or one of the CredentialHeaders.
	session
)

func (c *config) credentialsOf(r *http.Request) credentials {
	if len(r.Header["Cookie"]) > 0 || r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		return session
	}
	for _, name := range c.credentialHeaders {
		if len(r.Header[name]) > 0 {
			return session
		}
	}
	if len(r.Header["Authorization"]) > 0 {
		return authorization
	}
	return anonymous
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
func (v *lookup) mayShare(r *response) bool { return v.perUser || v.credentials <= r.sharedWith }
