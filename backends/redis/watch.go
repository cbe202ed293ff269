package redis

import (
	"context"

	"github.com/cachewrap/cachewrap/backends"
)

// Watch implements [backends.Backend]. Whoever fills reads the key that it sets, in the same round trip.
func (b *Backend) Watch(ctx context.Context, family string) error {
	set := command{name: "SET", key: b.names.watched(family), args: []string{"", "PX", decimal(backends.WatchTime.Milliseconds())}}
	return b.redact(b.execOne(ctx, set).Error())
}

// Hear implements [backends.Backend].
func (b *Backend) Hear(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, b.timeout, errTimeout)
	defer cancel()
	return b.link.awaitConfirmation(ctx)
}
