package httpcache

// task is a goroutine that works for one request. Its panic continues in the request's own, where the server
// recovers it, and does not end the process.
type task struct {
	done     chan struct{}
	panicked any
}

func startTask(fn func()) *task {
	t := &task{done: make(chan struct{})}
	go func() {
		defer close(t.done)
		defer func() { t.panicked = recover() }()
		fn()
	}()
	return t
}

func (t *task) wait() {
	<-t.done
	if value := t.panicked; value != nil {
		t.panicked = nil
		panic(value)
	}
}
