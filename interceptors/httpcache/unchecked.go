package httpcache

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
)

// trusts reports whether r, one of stored, may be served. Earlier versions share the backend, and store responses
// without the checks of asSent. Such a response is a miss if it shows a sign of what those checks would have caught.
func (v *lookup) trusts(r *response, stored Responses) bool {
	if r.sharedWith.has(checked) {
		return true
	}
	unwritten := r.status == http.StatusOK && len(r.body) == 0 && !hasField(r.fields, "Content-Type")
	ofSession := slices.Contains(r.vary, "Cookie") && r.sharedWith.credentials() != session && !v.perUser
	hidesVariants := slices.ContainsFunc(stored.varyOf(r.stamp), func(name string) bool { return !slices.Contains(r.vary, name) })
	targeted := slices.ContainsFunc(v.targetedFields, func(name string) bool { return hasField(r.fields, name) })
	nonced := v.outerHasNonce && (r.mentions("nonce") || hasField(r.fields, "Content-Encoding"))
	repeatsParam := slices.ContainsFunc(v.ignoredParams, func(name string) bool { return r.mentions(strings.TrimSuffix(name, "*")) })
	return !unwritten && !ofSession && !hidesVariants && !targeted && !nonced && !repeatsParam
}

func (r *response) mentions(text string) bool {
	return bytes.Contains(r.body, []byte(text)) || slices.ContainsFunc(r.fields, func(f headerField) bool {
		return slices.ContainsFunc(f.values, func(value string) bool { return strings.Contains(value, text) })
	})
}
