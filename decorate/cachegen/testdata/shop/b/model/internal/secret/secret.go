// Package secret cannot be imported by the decorator.
package secret

type Price int64
