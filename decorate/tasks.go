package decorate

import (
	"context"
	"sync"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// maxTasks bounds a Cache's background goroutines.
const maxTasks = 1024

// tasks counts background work that may be dropped. Each task ends soon after the Cache closes.
type tasks struct {
	mu      sync.Mutex
	running int
	// idle is made by the first finish, and closed once nothing runs.
	idle chan struct{}
}

// reserve makes room for one goroutine, which calls done, unless too many run already or finish has been called.
func (t *tasks) reserve() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.idle != nil || t.running == maxTasks {
		return false
	}
	t.running++
	return true
}

func (t *tasks) done() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running--; t.running == 0 && t.idle != nil {
		close(t.idle)
	}
}

// finish refuses new tasks, and waits for those that run.
func (t *tasks) finish(ctx context.Context) error {
	t.mu.Lock()
	if t.idle == nil {
		if t.idle = make(chan struct{}); t.running == 0 {
			close(t.idle)
		}
	}
	idle := t.idle
	t.mu.Unlock()
	return wait.For(ctx, idle)
}
