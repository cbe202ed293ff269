//go:build !amd64 || !gc || purego

package table

func prefetch(*Node) {}
