package redis

import (
	"context"

	"github.com/redis/rueidis"
)

// generation returns the family's generation as last seen, and asks Redis only if none has been.
//
// An outdated one is harmless. What is stamped with it reads as absent, and because a generation never
// recurs, one that is still current has been so ever since it was seen.
func (b *Backend) generation(ctx context.Context, family string) (string, error) {
	if seen, ok := b.generations.Load(family); ok {
		return seen.(string), nil
	}
	generation, err := b.execOne(ctx, b.scripts.generation.call(b.names.generation(family), b.names.newGeneration(family), "")).ToString()
	if err != nil {
		return "", b.redact(err)
	}
	b.generations.Store(family, generation)
	return generation, nil
}

// noteGeneration takes the reply to a GET of the family's generation, where assumed was expected. It
// returns the current generation, or "" if there is none.
func (b *Backend) noteGeneration(family, assumed string, reply rueidis.RedisResult) (string, error) {
	current, err := reply.ToString()
	switch {
	case err != nil && !isAbsent(err):
		return "", b.redact(err)
	case err == nil && current == assumed:
	case b.names.isGeneration(family, current):
		b.generations.CompareAndSwap(family, assumed, current)
	default:
		b.generations.CompareAndDelete(family, assumed)
		return "", nil
	}
	return current, nil
}
