package soak

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// saboteur breaks a deployment, the links to it, and the process of the remote instance.
type saboteur struct {
	t    *testing.T
	dice *rand.Rand
	deployment
	*fleet
	source *source
	kinds  []fault
	// deck is the faults that are still to come in this round, so that a short run has each kind too.
	deck []fault
	done map[string]int
}

func newSaboteur(t *testing.T, d deployment, f *fleet, src *source) *saboteur {
	s := &saboteur{t: t, dice: rand.New(rand.NewPCG(src.seed, 0)), deployment: d, fleet: f, source: src, done: map[string]int{}}
	lesser := slices.Clone(lesserFaults)
	if *leastFaults == 0 {
		s.dice.Shuffle(len(lesser), func(i, j int) { lesser[i], lesser[j] = lesser[j], lesser[i] })
		lesser = lesser[:2]
	}
	s.kinds = slices.Concat(lesser, d.faults, []fault{
		{name: "silence", outlastsBound: true, link: func(_ *rand.Rand, l *link) { l.requests.shut.Store(true); l.replies.shut.Store(true) }},
		{name: "flush", whole: (*saboteur).flush},
		{name: "stop", whole: (*saboteur).stopProcess},
	})
	return s
}

// fault has one of two functions: whole causes it and undoes it, and link breaks one link for as long as strike likes.
type fault struct {
	name  string
	whole func(*saboteur)
	link  func(*rand.Rand, *link)
	// outlastsBound makes sure that each round puts the staleness bound to the test.
	outlastsBound bool
}

// lesserFaults are those that no rule needs in order to be put to the test. A short run has only two of them.
var lesserFaults = []fault{
	{name: "cut", link: func(_ *rand.Rand, l *link) { l.cut() }},
	{name: "delay", link: func(dice *rand.Rand, l *link) {
		longest := pick(dice, []time.Duration{commandTimeout / 20, commandTimeout / 2, commandTimeout})
		l.requests.delay.Store(int64(upTo(dice, longest)))
		l.replies.delay.Store(int64(upTo(dice, longest)))
	}},
	{name: "silence replies", link: func(_ *rand.Rand, l *link) { l.replies.shut.Store(true) }},
	{name: "flush scripts", whole: func(s *saboteur) { succeed(s.t, s.master().Do("SCRIPT", "FLUSH").Error()) }},
	{name: "out of memory", whole: func(s *saboteur) {
		master := s.master()
		succeed(s.t, master.Do("CONFIG", "SET", "maxmemory", "1").Error())
		s.pause()
		succeed(s.t, master.Do("CONFIG", "SET", "maxmemory", "0").Error())
	}},
}

func (s *saboteur) count() int { return sum(s.done) }

func (s *saboteur) master() *redistest.Server { return pick(s.dice, s.masters()) }

func (s *saboteur) pause() { time.Sleep(upTo(s.dice, stalenessBound)) }

// workerOn returns a worker that only the saboteur's goroutine may roll the dice for.
func (s *saboteur) workerOn(instance int) *worker {
	return &worker{s.source.history, s.dice, s.source, instance, s.members[instance]}
}

// flush empties one master or all, just after invalidating some of what the snapshots hold. Their families are then
// not read for a while, or loads would replace nearly every entry before the restore came to it.
func (s *saboteur) flush() {
	masters, w := s.masters(), s.workerOn(s.dice.IntN(len(s.members)-1))
	if s.dice.IntN(3) == 0 {
		masters = []*redistest.Server{s.master()}
	}
	var targets []target
	for f := range familyID(families) {
		if f.hasSnapshots() {
			w.read(s.t.Context(), Request{byBatch, plainView, target{f.entry(0), wholeFamily}.entries()})
			targets = append(targets, w.targetIn(f))
		}
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), flushInterval)
	defer cancel()
	_ = w.cache().FlushSnapshots(ctx) // if another fault is in the way, the last snapshots will do
	s.source.sparedUntil.Store(int64(w.now() + journalLag + upTo(s.dice, journalLag)))
	w.writeTo(s.t.Context(), targets...)
	for _, master := range masters {
		succeed(s.t, master.Do("FLUSHALL").Error())
	}
}

// ensureRestore flushes again if no snapshot has been restored yet, as can happen in a short run. It is patient,
// because a restore that the faults have made fail is tried again after up to a minute.
func (s *saboteur) ensureRestore() {
	h := s.source.history
	deadline, lastCold := h.now()+3*time.Minute, h.now()
	for ; h.restored.Load() == 0; time.Sleep(50 * time.Millisecond) {
		switch now := h.now(); {
		case now > deadline:
			s.t.Fatal("no snapshot was ever restored")
		case slices.ContainsFunc(s.members, func(m member) bool { return !m.health().Warm }):
			lastCold = now
		case now > lastCold+2*flushInterval:
			s.flush()
			s.done["flush"]++
			lastCold = h.now()
		}
	}
}

// stopProcess stops the remote for longer than the staleness bound, and meanwhile invalidates some of what it has in
// L1. When it resumes, one request for that is about to call the cache, and others are waiting in its pipe.
func (s *saboteur) stopProcess() {
	const least = stalenessBound * 5 / 4
	writer, reader := s.workerOn(0), s.workerOn(len(s.members)-1)
	var targets []target
	for _, f := range s.dice.Perm(families)[:4] {
		t := target{familyID(f).entry(0), wholeFamily}
		targets = append(targets, t)
		reader.read(s.t.Context(), Request{byBatch, plainView, t.entries()})
	}
	var reading sync.WaitGroup
	defer reading.Wait()
	send := func(r TimedRequest) {
		start := reader.now() + r.Busy
		await := s.remote.send(r)
		reading.Go(func() { reader.record(start, r.Request, await()) })
	}
	send(TimedRequest{Request: Request{byBatch, plainView, targets[0].entries()}, Busy: least})
	s.remote.health() // by its answer, the request before it has been received

	s.remote.Freeze()
	defer s.remote.Thaw()
	start := reader.now()
	writer.writeTo(s.t.Context(), targets...)
	time.Sleep(least + upTo(s.dice, stalenessBound/4))
	s.perhapsStrike()
	for _, e := range entriesOf(targets) {
		send(TimedRequest{Request: Request{byGet, plainView, []entryID{e}}})
	}
	reader.addStop(reader.instance, span{start, reader.now()})
}

// perhapsStrike lets the next fault come on top of the present one, if the round has any left.
func (s *saboteur) perhapsStrike() {
	if s.dice.IntN(4) == 0 && len(s.deck) > 0 {
		s.strike()
	}
}

// strike causes the next fault and undoes it.
func (s *saboteur) strike() {
	if len(s.deck) == 0 {
		s.deck = slices.Clone(s.kinds)
		s.dice.Shuffle(len(s.deck), func(i, j int) { s.deck[i], s.deck[j] = s.deck[j], s.deck[i] })
	}
	f := s.deck[0]
	s.deck = s.deck[1:]
	s.done[f.name]++
	if f.whole != nil {
		f.whole(s)
		return
	}
	victims := s.victims(f)
	for _, l := range victims {
		f.link(s.dice, l)
	}
	if f.outlastsBound {
		time.Sleep(3 * stalenessBound / 2)
	}
	time.Sleep(upTo(s.dice, 3*stalenessBound/2))
	s.perhapsStrike()
	loseHeldBytes := s.dice.IntN(3) == 0
	for _, l := range victims {
		if loseHeldBytes {
			l.cut()
		}
		l.restore()
	}
}

// victims returns the links to every server or to one master, of one instance or two.
func (s *saboteur) victims(f fault) (victims []*link) {
	first, addrs := s.dice.IntN(len(s.links)), s.addrs
	if one := s.master().Addr(); !f.outlastsBound && s.dice.IntN(2) == 0 {
		addrs = []string{one}
	}
	for _, addr := range addrs {
		victims = append(victims, s.links[first][addr])
		if f.outlastsBound { // of two neighbours, one has L1
			victims = append(victims, s.links[(first+1)%len(s.links)][addr])
		}
	}
	return victims
}
