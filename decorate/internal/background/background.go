// Package background bounds the goroutines that a cache starts, and logs their panics.
//
// It imports no other package of decorate.
package background

import (
	"context"
	"fmt"
	"math"
	"sync"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/internal/wait"
)

const maxTasks = 1024

// Tasks counts background work that may be dropped. Each task ends soon after its cache closes.
type Tasks struct {
	mu      sync.Mutex
	running int
	// idle is made by the first Finish, and closed once nothing runs.
	idle chan struct{}
}

// Reserve makes room for one goroutine, which must call Done. It fails if too many run, or after Finish.
func (t *Tasks) Reserve() bool { return t.reserve(maxTasks) }

// ReserveBeyondLimit is Reserve for a task of which a family has only one. It fails only after Finish.
func (t *Tasks) ReserveBeyondLimit() bool { return t.reserve(math.MaxInt) }

func (t *Tasks) reserve(limit int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.idle != nil || t.running >= limit {
		return false
	}
	t.running++
	return true
}

// Done ends a task.
func (t *Tasks) Done() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running--
	if t.running == 0 && t.idle != nil {
		close(t.idle)
	}
}

// Finish refuses new tasks, and waits for those that run.
func (t *Tasks) Finish(ctx context.Context) error {
	t.mu.Lock()
	if t.idle == nil {
		t.idle = make(chan struct{})
		if t.running == 0 {
			close(t.idle)
		}
	}
	idle := t.idle
	t.mu.Unlock()
	return wait.For(ctx, idle)
}

// Recover is deferred by background work that runs the user's functions.
func Recover(logger *zap.Logger) {
	if value := recover(); value != nil {
		LogPanic(logger, value)
	}
}

// LogPanic logs only the type of the value, which may hold an argument or a result.
func LogPanic(logger *zap.Logger, value any) {
	logger.Error("a function panicked off its caller's goroutine", zap.String("panic", fmt.Sprintf("%T", value)), zap.Stack("stack"))
}
