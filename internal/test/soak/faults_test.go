package soak

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// saboteur breaks a deployment and the links to it.
type saboteur struct {
	t    *testing.T
	dice *rand.Rand
	deployment
	instances []*instance
	// deck is the faults that are still to come in this round, so that a short run has each kind too.
	deck []fault
	done map[string]int
}

// fault happens either to a master, or to some of an instance's links for a while.
type fault struct {
	name   string
	server func(*saboteur)
	link   func(*rand.Rand, *link)
	// outlastsBound makes sure that each round puts the staleness bound to the test.
	outlastsBound bool
}

var faultKinds = []fault{
	{name: "cut", link: func(_ *rand.Rand, l *link) { l.cut() }},
	{name: "delay", link: func(dice *rand.Rand, l *link) {
		longest := pick(dice, []time.Duration{commandTimeout / 20, commandTimeout / 2, commandTimeout})
		l.requests.delay.Store(int64(upTo(dice, longest)))
		l.replies.delay.Store(int64(upTo(dice, longest)))
	}},
	{name: "silence", outlastsBound: true, link: func(_ *rand.Rand, l *link) { l.requests.shut.Store(true); l.replies.shut.Store(true) }},
	{name: "silence replies", link: func(_ *rand.Rand, l *link) { l.replies.shut.Store(true) }},
	{name: "kill", server: func(s *saboteur) { s.kill(s.dice) }},
	{name: "flush", server: func(s *saboteur) { succeed(s.t, s.master(s.dice).Do("FLUSHALL").Error()) }},
	{name: "flush scripts", server: func(s *saboteur) { succeed(s.t, s.master(s.dice).Do("SCRIPT", "FLUSH").Error()) }},
	{name: "out of memory", server: func(s *saboteur) {
		master := s.master(s.dice)
		succeed(s.t, master.Do("CONFIG", "SET", "maxmemory", "1").Error())
		time.Sleep(upTo(s.dice, stalenessBound))
		succeed(s.t, master.Do("CONFIG", "SET", "maxmemory", "0").Error())
	}},
}

func (s *saboteur) count() (n int) {
	for _, times := range s.done {
		n += times
	}
	return n
}

// strike causes the next fault and undoes it. While links are broken, the fault after it may come on top.
func (s *saboteur) strike() {
	if len(s.deck) == 0 {
		s.deck = slices.Clone(faultKinds)
		s.dice.Shuffle(len(s.deck), func(i, j int) { s.deck[i], s.deck[j] = s.deck[j], s.deck[i] })
	}
	f := s.deck[0]
	s.deck = s.deck[1:]
	s.done[f.name]++
	if f.server != nil {
		f.server(s)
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
	if s.dice.IntN(4) == 0 {
		s.strike()
	}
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
	first, addrs := s.dice.IntN(len(s.instances)), s.addrs
	if one := s.master(s.dice).Addr(); !f.outlastsBound && s.dice.IntN(2) == 0 {
		addrs = []string{one}
	}
	for _, addr := range addrs {
		victims = append(victims, s.instances[first].links[addr])
		if f.outlastsBound { // of two neighbours, one has L1
			victims = append(victims, s.instances[(first+1)%len(s.instances)].links[addr])
		}
	}
	return victims
}
