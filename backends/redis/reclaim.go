package redis

import (
	"context"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// sweepPage is how many keys one SCAN of a sweep looks at.
const sweepPage = 500

// reclaiming is one scan of the database for the dead keys of some families.
type reclaiming struct {
	*Backend
	// listed has the families, and byPrefix has them by the prefix of their generations.
	listed   map[string]bool
	byPrefix map[string]string
}

// reclaim removes the keys of the families' past generations, and returns how many pages it has scanned.
func (b *Backend) reclaim(ctx context.Context, families []string) (pages int, err error) {
	r := reclaiming{Backend: b, listed: map[string]bool{}, byPrefix: map[string]string{}}
	for _, family := range families {
		r.listed[family], r.byPrefix[b.names.generationPrefix(family)] = true, family
	}
	start := time.Now()
	err = b.eachKey(ctx, b.names.pattern(families...), sweepPage, func(keys []string) error {
		pages++
		err := r.removeDead(ctx, slices.DeleteFunc(keys, r.spares))
		if err == nil && b.sweeper.draining.Load() == 0 {
			wait.Sleep(ctx, time.Since(start), nil) // leave Redis at least half of its time
		}
		start = time.Now()
		return err
	})
	return pages, err
}

// spares reports whether a key's name is enough to tell that it belongs to none of the families.
func (r reclaiming) spares(key string) bool {
	return r.names.Strategy == nil && !r.listed[r.names.familyOf(key)]
}

// owner returns the listed family that a key with this generation belongs to.
func (r reclaiming) owner(key, generation string) (family string, ok bool) {
	if r.names.Strategy == nil {
		family = r.names.familyOf(key)
	} else {
		family = r.byPrefix[generation[:min(len(generation), prefixSize)]]
	}
	return family, r.listed[family] && r.names.isGeneration(family, generation)
}

// removeDead removes those keys that hold a dead generation. It reads the current generations after the keys' own,
// because the other order would remove live keys:
//  1. The sweep reads the current generation, G1.
//  2. An invalidation replaces it with G2, and a fill stores a key under G2.
//  3. The sweep finds that the key's generation is not G1, and takes it for dead.
func (r reclaiming) removeDead(ctx context.Context, keys []string) error {
	looks := make([]command, len(keys))
	for i, key := range keys {
		looks[i] = r.scripts.sweep.call(key, "", "0", "")
	}
	type found struct{ key, generation string }
	byFamily := map[string][]found{}
	var families []string
	var gets []command
	for i, reply := range r.exec(ctx, plain, looks) {
		generation, err := reply.ToString()
		if err != nil {
			return err
		}
		family, ok := r.owner(keys[i], generation)
		if !ok {
			continue
		}
		if byFamily[family] == nil {
			families, gets = append(families, family), append(gets, get(r.names.generation(family)))
		}
		byFamily[family] = append(byFamily[family], found{keys[i], generation})
	}
	var removals []command
	for i, reply := range r.exec(ctx, plain, gets) {
		current, err := reply.ToString()
		if err != nil && !isAbsent(err) {
			return err
		}
		for _, f := range byFamily[families[i]] {
			if f.generation != current {
				removals = append(removals, r.scripts.sweep.call(f.key, "", "0", f.generation))
			}
		}
	}
	return firstError(r.exec(ctx, plain, removals))
}
