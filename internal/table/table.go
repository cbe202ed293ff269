// Package table holds the entries of an in-process cache.
package table
