package otelcache

import (
	"context"
	"errors"
	"maps"
	"strings"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/cachewrap/cachewrap/decorate"
)

const (
	familyKey  attribute.Key = "cachewrap.family"
	resultKey  attribute.Key = "cachewrap.result"
	outcomeKey attribute.Key = "cachewrap.outcome"
	entriesKey attribute.Key = "cachewrap.snapshot.entries"
	sizeKey    attribute.Key = "cachewrap.snapshot.size"

	// maxFamilies keeps each instrument below the SDK's default limit of 2,000 series, also in a program that
	// makes up family names as it runs.
	maxFamilies = 400
	otherFamily = "_OTHER"
)

// outcome is all that is reported of an error.
type outcome uint8

const (
	succeeded outcome = iota
	failed
	timedOut
	canceled

	outcomes
)

func outcomeOf(err error) outcome {
	switch {
	case err == nil:
		return succeeded
	case errors.Is(err, context.DeadlineExceeded):
		return timedOut
	case errors.Is(err, context.Canceled):
		return canceled
	}
	return failed
}

func (o outcome) String() string { return [outcomes]string{"ok", "error", "timeout", "canceled"}[o] }

// labels is one attribute set, as the option lists that instruments take. Making those for each event would allocate.
type labels struct {
	add    []metric.AddOption
	record []metric.RecordOption
}

func newLabels(attributes ...attribute.KeyValue) labels {
	set := metric.WithAttributeSet(attribute.NewSet(attributes...))
	return labels{add: []metric.AddOption{set}, record: []metric.RecordOption{set}}
}

// family holds every attribute set of one family.
type family struct {
	name                       attribute.KeyValue
	plain                      labels
	localHit, backendHit, miss labels
	byOutcome                  [outcomes]labels
}

func newFamily(name string) *family {
	// A family's name is any bytes, but exporters drop a whole batch that has invalid UTF-8.
	f := &family{name: familyKey.String(strings.ToValidUTF8(name, "\uFFFD"))}
	result := func(kind decorate.EventKind) labels { return newLabels(f.name, resultKey.String(kind.String())) }
	f.plain = newLabels(f.name)
	f.localHit, f.backendHit, f.miss = result(decorate.EventLocalHit), result(decorate.EventBackendHit), result(decorate.EventMiss)
	for o := range outcomes {
		f.byOutcome[o] = newLabels(f.name, outcomeKey.String(o.String()))
	}
	return f
}

// families finds a family by name. Its map is replaced and never changed, so that hits share no lock.
type families struct {
	adding sync.Mutex
	byName atomic.Pointer[map[string]*family]
}

func (fs *families) get(name string) *family {
	if f := fs.find(name); f != nil {
		return f
	}
	fs.adding.Lock()
	defer fs.adding.Unlock()
	if f := fs.find(name); f != nil {
		return f
	}
	grown := maps.Clone(*fs.byName.Load())
	grown[name] = newFamily(name)
	if len(grown) == maxFamilies {
		grown[otherFamily] = newFamily(otherFamily)
	}
	fs.byName.Store(&grown)
	return grown[name]
}

// find returns nil for a new name, unless there are maxFamilies already.
func (fs *families) find(name string) *family {
	known := *fs.byName.Load()
	if f := known[name]; f != nil || len(known) < maxFamilies {
		return f
	}
	return known[otherFamily]
}
