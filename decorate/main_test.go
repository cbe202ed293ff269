package decorate_test

import (
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(withSharedServer{m})
}

// withSharedServer stops the shared server before the leak check.
type withSharedServer struct{ *testing.M }

func (m withSharedServer) Run() int {
	defer func() {
		if shared.server != nil {
			shared.server.Stop()
		}
	}()
	return m.M.Run()
}

var shared struct {
	sync.Mutex
	server *redistest.Server
}

// sharedServer returns the server on which each test has a namespace. The first test to ask starts it, so
// that the others run without Redis.
func sharedServer(t *testing.T) *redistest.Server {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if shared.server == nil {
		shared.server = redistest.Start(outliving{t})
	}
	return shared.server
}

// outliving keeps what a test starts from ending with it.
type outliving struct{ testing.TB }

func (outliving) Cleanup(func()) {}
