package values

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// isOpaque reports whether values of t are shared rather than copied, because they are immutable,
// are compared by identity or stand for something outside the value.
//
// Types are matched by name so that a program links none of their packages for this list's sake.
func isOpaque(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		return true
	case reflect.Interface:
		return t == reflect.TypeFor[reflect.Type]() || sharedInInterface(t)
	case reflect.Pointer:
		return sharedByPointer(t.Elem()) || isHandle(t.Elem())
	}
	switch name, _, _ := strings.Cut(fullName(t), "["); name {
	case "unique.Handle", "weak.Pointer", "reflect.Value", "embed.FS":
		return true
	}
	return false
}

// hidesHeap reports whether an opaque t is a pointer that may well be the only one to much that cannot be walked.
func hidesHeap(t reflect.Type) bool {
	if t.Kind() != reflect.Pointer {
		return t.Kind() == reflect.Func || t.Kind() == reflect.Chan || t.Kind() == reflect.UnsafePointer
	}
	switch fullName(t.Elem()) {
	case "regexp.Regexp", "text/template.Template", "html/template.Template":
		return true
	}
	return !sharedByPointer(t.Elem())
}

func sharedByPointer(t reflect.Type) bool {
	switch fullName(t) {
	case "regexp.Regexp", "time.Location", "time.Timer", "time.Ticker", "reflect.rtype", "runtime.Func",
		"os.File", "os.Process", "os.Root", "text/template.Template", "html/template.Template":
		return true
	}
	pkg := t.PkgPath()
	return pkg == "crypto/elliptic" || pkg == "crypto/ecdh" || strings.HasPrefix(pkg, "crypto/internal/") ||
		strings.HasPrefix(pkg, "google.golang.org/protobuf/internal/") || // descriptors
		strings.HasPrefix(t.Name(), "_Ctype_") // C's memory
}

// sharedInInterface reports whether a t held in an interface is shared. A copy of an error would no
// longer match its sentinel, and a copy of a context would never be cancelled.
func sharedInInterface(t reflect.Type) bool {
	return t.Implements(reflect.TypeFor[error]()) || t.Implements(reflect.TypeFor[context.Context]())
}

// isHandle reports whether t looks like *sql.DB's struct: it exports no data, and holds a func, a channel or a lock.
func isHandle(t reflect.Type) bool {
	if t.Kind() != reflect.Struct || isLock(t) || typewalk.IsMessage(t) || !holdsLiveState(t) {
		return false
	}
	return !slices.ContainsFunc(reflect.VisibleFields(t), func(f reflect.StructField) bool {
		return f.IsExported() && (!f.Anonymous || !isLock(f.Type))
	})
}

func holdsLiveState(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Func, reflect.Chan:
		return true
	case reflect.Pointer:
		return isLock(t.Elem())
	case reflect.Array:
		// A [0]func() only makes its struct incomparable.
		return t.Len() > 0 && holdsLiveState(t.Elem())
	case reflect.Struct:
		return isLock(t) || slices.ContainsFunc(typewalk.Fields(t), func(f reflect.StructField) bool { return holdsLiveState(f.Type) })
	}
	return false
}

func isLock(t reflect.Type) bool {
	return t == reflect.TypeFor[sync.Mutex]() || t == reflect.TypeFor[sync.RWMutex]() ||
		t == reflect.TypeFor[sync.WaitGroup]() || fullName(t) == "internal/sync.Mutex"
}
