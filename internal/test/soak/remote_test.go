package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/rpc"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// childVariable, in its environment, makes the test binary run one instance for its parent instead of the tests.
const childVariable = "CACHEWRAP_SOAK_CHILD"

// remote is an instance in a process of its own. The source, the clock and the links stay with the test, so a read
// starts when its request is sent, also if the process is stopped then.
type remote struct {
	*redistest.Child
	t      *testing.T
	client *rpc.Client
}

// duplex is a connection made of two pipes.
type duplex struct {
	io.ReadCloser
	io.WriteCloser
}

func (d duplex) Close() error { return errors.Join(d.ReadCloser.Close(), d.WriteCloser.Close()) }

// newDuplex returns this process's end of a connection, and the files that the other process reads and writes.
func newDuplex(t *testing.T) (near duplex, far []*os.File) {
	farReader, nearWriter, err := os.Pipe()
	succeed(t, err)
	nearReader, farWriter, err := os.Pipe()
	succeed(t, err)
	return duplex{nearReader, nearWriter}, []*os.File{farReader, farWriter}
}

func startRemote(t *testing.T, s Settings, w world) *remote {
	if runtime.GOOS == "windows" {
		t.Skip("skipped: this system cannot stop a process")
	}
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait) // once the process has ended
	requests, requestFiles := newDuplex(t)
	callbacks, callbackFiles := newDuplex(t)
	self, err := os.Executable()
	succeed(t, err)
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = append(os.Environ(), childVariable+"=1"), os.Stderr
	cmd.ExtraFiles = append(cmd.ExtraFiles, requestFiles...)
	cmd.ExtraFiles = append(cmd.ExtraFiles, callbackFiles...)
	r := &remote{Child: redistest.StartChild(t, cmd), t: t, client: rpc.NewClient(requests)}
	t.Cleanup(func() { _ = r.client.Close() }) // shutDown may have closed it
	for _, f := range cmd.ExtraFiles {
		succeed(t, f.Close())
	}

	server := rpc.NewServer()
	succeed(t, server.RegisterName("parent", parent{w}))
	serving.Go(func() { server.ServeConn(callbacks) })
	succeed(t, r.client.Call("child.Open", s, nil))
	return r
}

func (r *remote) read(ctx context.Context, request Request) Answer {
	timed := TimedRequest{Request: request}
	if deadline, ok := ctx.Deadline(); ok {
		timed.Patience = max(time.Until(deadline), 1)
	}
	return r.send(timed)()
}

// send returns once the request is in the pipe.
func (r *remote) send(request TimedRequest) (await func() Answer) {
	var a Answer
	call := r.client.Go("child.Read", request, &a, nil)
	return func() Answer {
		if <-call.Done; call.Error != nil {
			return Answer{Failure: call.Error.Error()}
		}
		return a
	}
}

func (r *remote) invalidate(_ context.Context, targets []target) error {
	var pending bool
	err := r.client.Call("child.Invalidate", targets, &pending)
	if pending {
		return decorate.ErrPending
	}
	return err
}

func (r *remote) health() (h Health) {
	succeed(r.t, r.client.Call("child.Health", struct{}{}, &h))
	return h
}

// shutDown also fails if the race detector has found something in the process.
func (r *remote) shutDown() error {
	return errors.Join(r.client.Call("child.ShutDown", struct{}{}, nil), r.client.Close(), r.Wait())
}

// TimedRequest is a request whose handler computes for the time Busy before it calls the cache, and whose context ends
// after Patience, unless that is zero.
type TimedRequest struct {
	Request
	Busy, Patience time.Duration
}

// child serves a remote.
type child struct {
	world    world
	instance atomic.Pointer[instance]
}

// runChild returns when the parent hangs up.
func runChild() {
	files := func(first uintptr) duplex { return duplex{os.NewFile(first, "in"), os.NewFile(first+1, "out")} }
	server := rpc.NewServer()
	exitOn(server.RegisterName("child", &child{world: distantWorld{rpc.NewClient(files(5))}}))
	server.ServeConn(files(3))
}

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "the soak's second process:", err)
		os.Exit(1)
	}
}

func (c *child) Open(s Settings, _ *struct{}) error {
	in, err := newInstance(s, c.world)
	c.instance.Store(in)
	return err
}

func (c *child) Read(r TimedRequest, a *Answer) error {
	for began := time.Now(); time.Since(began) < r.Busy; {
		continue // a goroutine that slept would queue behind the cache's timers when the process resumes
	}
	ctx := context.Background()
	if r.Patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, r.Patience)
		defer cancel()
	}
	*a = c.instance.Load().read(ctx, r.Request)
	return nil
}

func (c *child) Invalidate(targets []target, pending *bool) error {
	err := c.instance.Load().invalidate(context.Background(), targets)
	if errors.Is(err, decorate.ErrPending) {
		*pending, err = true, nil
	}
	return err
}

func (c *child) Health(_ struct{}, h *Health) error {
	*h = c.instance.Load().health()
	return nil
}

func (c *child) ShutDown(struct{}, *struct{}) error { return c.instance.Load().shutDown() }

// distantWorld is the world of a child.
type distantWorld struct{ parent *rpc.Client }

func (w distantWorld) load(_ context.Context, entries ...entryID) (rows []row, _ error) {
	exitOn(w.parent.Call("parent.Load", entries, &rows))
	if rows == nil {
		return nil, errSource
	}
	return rows, nil
}

func (w distantWorld) now() (m moment) {
	exitOn(w.parent.Call("parent.Now", struct{}{}, &m))
	return m
}

func (w distantWorld) route(server string) (through string) {
	exitOn(w.parent.Call("parent.Route", server, &through))
	return through
}

func (w distantWorld) report(r Report) { exitOn(w.parent.Call("parent.Report", r, nil)) }

// parent serves a distantWorld.
type parent struct{ world world }

// Load gives no rows if the source fails.
func (p parent) Load(entries []entryID, rows *[]row) error {
	*rows, _ = p.world.load(context.Background(), entries...)
	return nil
}

func (p parent) Now(_ struct{}, m *moment) error {
	*m = p.world.now()
	return nil
}

func (p parent) Route(server string, through *string) error {
	*through = p.world.route(server)
	return nil
}

func (p parent) Report(r Report, _ *struct{}) error {
	p.world.report(r)
	return nil
}
