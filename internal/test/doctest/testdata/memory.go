package sample

import (
	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/backends/memory/stack"
)

type Image struct{ Pixels []byte }

var record func(memory.Event[string, int])
