package memory

import "context"

// maxRefreshes bounds a cache's background loads. A key over the limit is refreshed by a later call.
const maxRefreshes = 256

func (c *Cache[K, V]) due(key K) bool {
	e := c.peek(key)
	return e != nil && c.clock.Now() >= e.written.Add(c.config.RefreshAfterWrite)
}

// refresh starts a background load, unless the key has one.
func (c *Cache[K, V]) refresh(ctx context.Context, key K, load func(context.Context, K) (V, error)) {
	f := &c.flights
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byKey[key] != nil || f.refreshing == maxRefreshes || f.running.Err() != nil {
		return
	}
	l := f.beginLocked(ctx, key)
	if !c.due(key) { // as in join, look again only after registering the load
		f.forgetLocked(key, l)
		return
	}
	background, cancel := context.WithCancel(l.run.Detach(context.WithoutCancel(ctx)))
	l.run.Context = background
	unhook := context.AfterFunc(f.running, cancel)
	f.refreshing++
	go func() {
		defer func() {
			_ = recover() // no caller is left to take a panic, and Stats has counted it
			unhook()
			cancel()
			f.mu.Lock()
			defer f.mu.Unlock()
			f.refreshing--
		}()
		c.lead(key, l, load)
		c.events.Wait()
	}()
}
