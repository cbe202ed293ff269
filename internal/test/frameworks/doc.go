// Package frameworks tests the interceptors inside and outside real routers and middleware. It is a module of its
// own, so that users do not inherit them.
package frameworks
