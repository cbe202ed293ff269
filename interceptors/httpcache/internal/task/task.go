// Package task runs goroutines that work for one request. It imports nothing.
package task

// Task is a goroutine whose panic continues in the request's own, where the server recovers it, and does not end
// the process.
type Task struct {
	done     chan struct{}
	panicked any
}

// Start runs fn.
func Start(fn func()) *Task {
	t := &Task{done: make(chan struct{})}
	go func() {
		defer close(t.done)
		defer func() { t.panicked = recover() }()
		fn()
	}()
	return t
}

// Done is closed once the task has ended.
func (t *Task) Done() <-chan struct{} { return t.done }

// Wait returns once the task has ended. The first call passes on its panic.
func (t *Task) Wait() {
	<-t.done
	if value := t.panicked; value != nil {
		t.panicked = nil
		panic(value)
	}
}
