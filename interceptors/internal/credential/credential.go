// Package credential lists the header fields and metadata keys that identify a caller, so that httpcache and
// grpccache guard the same ones. It imports nothing.
package credential

// Names returns them in lower case.
func Names() []string {
	return []string{
		"authorization", "proxy-authorization", "cookie", "set-cookie",
		"x-api-key", "api-key", "apikey", "x-goog-api-key", "x-auth-token", "x-access-token",
		// A proxy that has authenticated the caller sends these.
		"client-cert", "x-forwarded-client-cert", "x-forwarded-user", "x-auth-request-user", "remote-user",
		"cf-access-jwt-assertion", "x-amzn-oidc-data", "x-goog-iap-jwt-assertion",
		"grpcgateway-authorization", "grpcgateway-cookie",
	}
}
