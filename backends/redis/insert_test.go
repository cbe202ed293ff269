package redis_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

func insertAll(v peer.View, items []backends.Item) {
	v.T.Helper()
	archive := v.Peer.Backend.(backends.Archive)
	marker, err := archive.Claim(v.T.Context(), v.Family.Name, "owner")
	if err != nil {
		v.T.Fatal(err)
	}
	if result, err := archive.Insert(v.T.Context(), v.Family, v.Now, marker.Round, 0, items); err != nil || result.Stored != len(items) {
		v.T.Fatalf("Insert of %d items gave %+v, %v", len(items), result, err)
	}
}

func TestPartitionsOfAnySizeAreInsertedAtOnceAndScannedWhole(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	want := map[backends.Entry]backends.Value{}
	var items []backends.Item
	for partition, size := range []int{1, 5000, 3, 4, 1000, 1001, 130, 2} { // Lua cannot pass 5,000 fields to a command
		for n := range size {
			item := backends.Item{Entry: v.EntryIn(partition, n), Value: v.Data(strconv.Itoa(len(items)))}
			item.KeepUntil = v.Now.Add(time.Hour + time.Duration(n)*time.Second).Truncate(time.Millisecond)
			items, want[item.Entry] = append(items, item), item.Value
		}
	}
	insertAll(v, items)
	if strings.Contains(do(t, s, "INFO", "commandstats"), "cmdstat_hrandfield") {
		t.Error("the entries were inserted under leases")
	}
	err := v.Peer.Backend.(backends.Archive).Scan(t.Context(), v.Family, v.Now, func(found []backends.Item) error {
		for _, item := range found {
			if w := want[item.Entry]; string(w.Data) == string(item.Data) && w.KeepUntil.Equal(item.KeepUntil) {
				delete(want, item.Entry)
			}
		}
		return nil
	})
	if err != nil || len(want) > 0 {
		t.Errorf("%d entries were not found as they were inserted; the error is %v", len(want), err)
	}
}

func TestAnInsertedHashLastsAsLongAsItsLongestEntry(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	partition := 0
	for _, size := range []int{3, 10, 2500} {
		for _, longest := range []int{0, size / 2, size - 1} {
			for _, keep := range []time.Time{v.Now.Add(100 * time.Hour), {}} {
				partition++
				items := make([]backends.Item, size)
				for n := range items {
					items[n] = backends.Item{Entry: v.EntryIn(partition, n), Value: v.Data("x")}
				}
				items[longest].KeepUntil = keep
				insertAll(v, items)
				left, err := s.Do("TTL", keyOf(v, items[0].Entry)).AsInt64()
				if err != nil || keep.IsZero() && left != -1 || !keep.IsZero() && (left < 99*3600 || left > 100*3600) {
					t.Errorf("with entry %d of %d kept until %v, the TTL is %d, %v", longest, size, keep, left, err)
				}
			}
		}
	}
}

func TestAnInsertionThatRacesAnInvalidationLeavesNothingOfIt(t *testing.T) {
	t.Parallel()
	for _, denied := range []string{"", "watch", "multi", "exec", "discard"} {
		s := redistest.Start(t)
		races := 200
		if denied != "" {
			do(t, s, "ACL", "SETUSER", "default", "-"+denied)
			races = 20
		}
		v, other := view(t, connect(t, s.URL()), planner.String), view(t, connect(t, s.URL()), planner.String)
		archive := v.Peer.Backend.(backends.Archive)
		v.Miss(v.Entry(-1)) // which makes the generation
		marker, err := archive.Claim(t.Context(), v.Family.Name, "owner")
		if err != nil {
			t.Fatal(err)
		}
		for race := range races {
			items := make([]backends.Item, 100)
			for n := range items {
				items[n] = backends.Item{Entry: v.Entry(race*len(items) + n), Value: v.Data("old")}
			}
			gone, stays := items[len(items)-1], items[0]
			var invalidating sync.WaitGroup
			invalidating.Go(func() {
				scopes := []backends.Scope{other.Scope(backends.OneEntry, gone.Entry)}
				if err := errors.Join(other.Peer.Backend.(backends.Archive).Log(t.Context(), scopes), other.Peer.Invalidate(t.Context(), scopes)); err != nil {
					t.Error(err)
				}
			})
			if race%10 == 0 {
				invalidating.Wait()
			}
			_, err := archive.Insert(t.Context(), v.Family, v.Now, marker.Round, race, items)
			if invalidating.Wait(); err != nil {
				t.Fatalf("without %q: %v", denied, err)
			}
			v.Miss(gone.Entry)
			v.Hit(stays.Entry, stays.Value)
		}
	}
}

func TestAnInsertionEndsWithItsContextWhileTheServerIsSilent(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.String)
	s.Freeze()
	defer s.Thaw()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	took := timed(func() {
		if _, err := v.Peer.Backend.(backends.Archive).Insert(ctx, v.Family, v.Now, "round", 0, []backends.Item{{Entry: v.Entry(1), Value: v.Data("x")}}); err == nil {
			t.Error("it succeeded")
		}
	})
	if took > 10*time.Second { // a dial would take the command timeout, which is twice that
		t.Errorf("it took %v", took)
	}
}

func TestAnInsertionUnderSentinelKeepsNoConnectionToOneMaster(t *testing.T) {
	t.Parallel()
	g := redistest.StartSentinel(t, 1)
	v := view(t, connect(t, g.URL()), planner.String)
	v.Miss(v.Entry(0))
	insertAll(v, []backends.Item{{Entry: v.Entry(1), Value: v.Data("x")}})
	for _, s := range g.Servers() {
		if strings.Contains(do(t, s, "INFO", "commandstats"), "cmdstat_watch") {
			t.Error("it used a transaction")
		}
	}
}

func TestALongLogAndManyItemsTakeManySmallScripts(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	archive := v.Peer.Backend.(backends.Archive)
	marker, err := archive.Claim(t.Context(), v.Family.Name, "owner")
	if err != nil {
		t.Fatal(err)
	}
	scopes, items := make([]backends.Scope, 3500), make([]backends.Item, 1200)
	for n := range scopes {
		scopes[n] = v.Scope([]backends.Reach{backends.OneEntry, backends.Matching}[n%2], v.Entry(2*(len(scopes)-1-n)))
	}
	for n := range items {
		items[n] = backends.Item{Entry: v.Entry(n), Value: v.Data("x")}
	}
	if err := archive.Log(t.Context(), scopes); err != nil {
		t.Fatal(err)
	}
	var result backends.Insertion
	commands := commandsDuring(t, s, func() { result, err = archive.Insert(t.Context(), v.Family, v.Now, marker.Round, 0, items) })
	if err != nil || len(result.News) != len(scopes) || result.Stored != len(items)/2 {
		t.Fatalf("%d items were stored and %d scopes returned; the error is %v", result.Stored, len(result.News), err)
	}
	inScript := 0
	for _, c := range commands {
		if inScript++; strings.HasPrefix(c[0], "EVAL") {
			inScript = 0
		}
		if inScript > 1100 {
			t.Fatal("one script did too much")
		}
	}
	for _, n := range []int{0, 2, 1198} {
		v.Miss(v.Entry(n))
		v.Hit(v.Entry(n+1), v.Data("x"))
	}
}
