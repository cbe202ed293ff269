package memory

import (
	"context"
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/internal/flight"
)

// GetOrLoad returns the key's value, or else that of load, which it stores. An error is not stored.
//
// load runs on the goroutine and with the context of the first caller to miss, and others wait for it. If that
// context ends, one of them loads in its place. If load panics, the panic continues in its own caller and the
// others get an error. If the key is set or deleted meanwhile, the result is returned but not stored.
//
// A value that is due for a refresh is returned at once, and load runs in the background with the values of ctx.
// If that fails or panics, the value stays, and the next call tries again.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	if load == nil {
		var none V
		return none, errors.New("memory: the loader is nil")
	}
	value, ok := c.Get(key)
	if !ok {
		return c.loadOrWait(ctx, key, load)
	}
	if c.config.RefreshAfterWrite != Forever && c.due(key) {
		c.refresh(ctx, key, load)
	}
	return value, nil
}

func (c *Cache[K, V]) loadOrWait(ctx context.Context, key K, load func(context.Context, K) (V, error)) (none V, _ error) {
	if !findable(key) {
		return none, errors.New("memory: the key does not equal itself; take the NaN out of it")
	}
	var abandoned *loading[V]
	for ctx.Err() == nil {
		value, l, leads := c.join(ctx, key, abandoned)
		switch {
		case l == nil:
			return value, nil
		case leads:
			c.lead(key, l, load)
			c.events.Wait()
			return l.value, l.err
		}
		restore := c.events.SuspendBound()
		err := l.call.Wait(ctx)
		restore()
		switch {
		case err == nil && !l.abandoned:
			return l.value, l.err
		case errors.Is(err, flight.ErrCycle):
			return none, fmt.Errorf("memory: %w", err)
		}
		abandoned = l
	}
	return none, ctx.Err()
}

// join returns the key's load, after beginning one if need be. It returns a value instead if one has come since
// the caller missed.
func (c *Cache[K, V]) join(ctx context.Context, key K, abandoned *loading[V]) (value V, l *loading[V], leads bool) {
	c.flights.mu.Lock()
	defer c.flights.mu.Unlock()
	c.flights.forgetLocked(key, abandoned)
	if running := c.flights.byKey[key]; running != nil {
		return value, running, false
	}
	// Register the load before looking again. A concurrent Set then either is found here, or finds the load and detaches it.
	l = c.flights.beginLocked(ctx, key)
	if e := c.access(key); e != nil {
		c.flights.forgetLocked(key, l)
		return e.value, nil, false
	}
	return value, l, true
}

// lead runs the loader, and ends the call even if the loader panics.
func (c *Cache[K, V]) lead(key K, l *loading[V], load func(context.Context, K) (V, error)) {
	returned := false
	defer l.call.End()
	defer func() {
		l.run.Returned()
		if !returned {
			l.err = fmt.Errorf("memory: %w", flight.ErrPanicked)
		}
		c.finishLoad(key, l)
	}()
	l.value, l.err = load(&l.run, key)
	returned, l.abandoned = true, l.err != nil && l.run.Err() != nil
}

// finishLoad stores the result, unless the load failed or was detached.
func (c *Cache[K, V]) finishLoad(key K, l *loading[V]) {
	c.counters.loads.Add(1)
	if l.err != nil {
		c.counters.loadErrors.Add(1)
	}
	c.flights.mu.Lock()
	defer c.flights.mu.Unlock()
	// The load stays registered until it has stored, so that a concurrent write waits for the lock and comes after it.
	defer c.flights.forgetLocked(key, l)
	if l.err == nil && c.flights.byKey[key] == l {
		c.store(key, l.value, c.config.ExpireAfterWrite)
	}
}
