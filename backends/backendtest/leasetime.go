package backendtest

import (
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
)

// leasesAndTime holds every check that has to wait for a lease to lapse, so that they wait together.
func (s *suite) leasesAndTime(t *testing.T) {
	const renewed, waivedAndAsked, waived, seized, abandoned = 1, 2, 3, 4, 5
	type leases struct {
		testCase
		renewal, seizure backends.Token
	}
	start := time.Now()
	var all []leases
	for _, storage := range peer.Storages() {
		c := s.newCase(t, storage)
		l := leases{testCase: c, renewal: c.a.Lease(c.a.Entry(renewed))}
		c.waive(c.a.Entry(waivedAndAsked))
		c.waive(c.a.Entry(waived))
		l.seizure = c.a.Read(c.a.Entry(seized), backends.Seize, backends.Granted).Token
		all = append(all, l)
	}
	// These are taken last, so once they have lapsed, every other lease that was not prolonged has lapsed too.
	for _, l := range all {
		l.a.Lease(l.a.Entry(abandoned))
	}

	for _, c := range all {
		peer.Await(t, "an abandoned lease lapses", func() bool {
			for _, l := range all {
				l.a.Apply(backends.Renew, l.a.Entry(renewed), l.renewal, noValue)
				l.b.Lease(l.a.Entry(waivedAndAsked))
			}
			return c.b.Try(c.a.Entry(abandoned), backends.Load).Lease == backends.Granted
		})
		if took := time.Since(start); took < backends.LeaseTime*9/10 {
			t.Errorf("a lease lapsed after %v", took)
		}
	}

	for _, l := range all {
		l.b.Read(l.a.Entry(renewed), backends.Load, backends.Held)
		l.a.Apply(backends.Fill, l.a.Entry(renewed), l.renewal, l.v1)
		l.a.Lease(l.a.Entry(waivedAndAsked))
		l.b.Lease(l.a.Entry(waivedAndAsked))
		l.share(l.a.Entry(waived))
		// A load that joined under the seizure's token could overwrite what the seizer stores.
		l.otherToken(l.b.Lease(l.a.Entry(seized)), l.seizure)
	}
}
