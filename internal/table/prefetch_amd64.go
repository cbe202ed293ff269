//go:build gc && !purego

package table

//go:noescape
func prefetch(n *Node)
