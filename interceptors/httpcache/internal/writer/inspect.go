package writer

import (
	"bufio"
	"bytes"
	"iter"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"time"
)

// No interface tells a wrapper that passes bytes on from one that keeps them, and most wrappers have no Unwrap. So
// this file looks at their fields. It changes nothing, and calls none of their methods.

// maxDepth ends a walk through writers that refer to each other.
const maxDepth = 64

// part is a struct that makes up a writer.
type part struct{ reflect.Value }

func partOf(w http.ResponseWriter) part {
	if e, ok := w.(intercepting); ok {
		w = e.interceptor()
	}
	return part{indirect(reflect.ValueOf(w))}
}

// indirect returns what v's interface and pointer lead to. That is invalid if either is nil.
func indirect(v reflect.Value) reflect.Value {
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	return reflect.Indirect(v)
}

func is[I any](t reflect.Type) bool {
	wanted := reflect.TypeFor[I]()
	return t.Implements(wanted) || reflect.PointerTo(t).Implements(wanted)
}

// parts yields w and the writers in its fields, up to the server's own, which it leaves out.
func parts(w http.ResponseWriter) iter.Seq[part] {
	return func(yield func(part) bool) {
		p := partOf(w)
		for range maxDepth {
			if p.Kind() != reflect.Struct || p.isServers() || !yield(p) {
				return
			}
			p = p.next()
		}
	}
}

// next returns the first writer among p's fields, which is invalid if there is none.
func (p part) next() part {
	if p.Kind() == reflect.Struct {
		for i := range p.NumField() {
			if f := p.Field(i); is[http.ResponseWriter](f.Type()) {
				return part{indirect(f)}
			}
		}
	}
	return part{}
}

// embedded is next for a writer that p embeds as a struct or a pointer to one, and so is a part of the same wrapper.
func (p part) embedded() part {
	for i := range p.NumField() {
		if f := p.Type().Field(i); f.Anonymous && f.Type.Kind() != reflect.Interface && f.Type != reflect.PointerTo(p.Type()) && is[http.ResponseWriter](f.Type) {
			return part{indirect(p.Field(i))}
		}
	}
	return part{}
}

// isServers knows a server's own writer: it sets deadlines, and wraps nothing.
func (p part) isServers() bool {
	t := p.Type()
	return is[interface{ SetWriteDeadline(time.Time) error }](t) && !is[unwrapper](t) && (t.PkgPath() == "net/http" || !p.next().IsValid())
}

func (p part) canFlush() bool {
	return is[http.Flusher](p.Type()) || is[interface{ FlushError() error }](p.Type())
}

// has reports whether p has a field of type T or *T.
func has[T any](p part) bool {
	if p.Kind() == reflect.Struct {
		for i := range p.NumField() {
			if t := p.Field(i).Type(); t == reflect.TypeFor[T]() || t == reflect.TypeFor[*T]() {
				return true
			}
		}
	}
	return false
}

// ownsHeader reports whether p gives handlers a header of its own, which shows nothing that outer middleware sets.
func (p part) ownsHeader() bool { return has[http.Header](p) }

// isShared reports whether another goroutine may be using p and the writers beyond it.
func (p part) isShared() bool { return has[sync.Mutex](p) || has[sync.RWMutex](p) }

// serverHasHeader looks at net/http's own writer. known is false for any other, for one that has changed its fields, and
// if a wrapper on the way may be answering from another goroutine.
func serverHasHeader(w http.ResponseWriter) (has, known bool) {
	var end part
	for p := range parts(w) {
		if p.ownsHeader() || p.isShared() {
			return false, false
		}
		end = p.next()
	}
	if end.Kind() != reflect.Struct || end.Type().PkgPath() != "net/http" {
		return false, false
	}
	state := end.Value
	if stream := indirect(state.FieldByName("rws")); stream.Kind() == reflect.Struct { // HTTP/2
		state = stream
	}
	wrote := state.FieldByName("wroteHeader")
	return wrote.Kind() == reflect.Bool && wrote.Bool(), wrote.Kind() == reflect.Bool
}

// storage says whether a writer keeps bytes.
type storage uint8

const (
	noBuffer storage = iota
	emptyBuffer
	filledBuffer
)

func (p part) storage() (s storage) {
	if p.Kind() != reflect.Struct {
		return noBuffer
	}
	shared := p.isShared()
	for i := range p.NumField() {
		if f := p.Field(i); !is[http.ResponseWriter](f.Type()) {
			s = max(s, storageOf(f, shared))
		}
	}
	return s
}

// storageOf takes a shared buffer to be filled, since it cannot be read without its lock.
func storageOf(field reflect.Value, shared bool) storage {
	t := field.Type()
	switch t.Kind() {
	case reflect.Pointer:
		t = t.Elem()
	case reflect.Interface:
		if !shared && is[interface{ Write([]byte) (int, error) }](t) && indirect(field).IsValid() {
			t = indirect(field).Type()
		}
	}
	switch t {
	case reflect.TypeFor[[]byte](), reflect.TypeFor[[][]byte](), reflect.TypeFor[bytes.Buffer](), reflect.TypeFor[strings.Builder](),
		reflect.TypeFor[bufio.Writer]():
		if shared || hasBytes(indirect(field)) {
			return filledBuffer
		}
		return emptyBuffer
	}
	return noBuffer
}

func hasBytes(buffer reflect.Value) bool {
	if buffer.Kind() == reflect.Struct {
		buffer = buffer.FieldByName("buf")
	}
	return buffer.Kind() == reflect.Slice && buffer.Len() > 0
}
