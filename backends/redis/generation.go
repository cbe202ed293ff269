package redis

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"strings"

	"github.com/redis/rueidis"
)

// maxGenerationTries bounds the attempts of a read or an insertion whose family keeps changing its generation.
const maxGenerationTries = 4

var errGenerationChurn error = refusal{errors.New("redis: the family is invalidated faster than it can be read")}

// generation returns the family's generation as last seen, and asks Redis only if none has been.
//
// An outdated one is harmless. Data stored under it reads as absent, and because a generation never
// recurs, one that is still current has been current ever since it was seen.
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

// refreshGeneration takes the reply to a GET of the family's generation, and corrects the remembered one if that is
// not what was assumed. It returns the current generation, or "" if there is none.
func (b *Backend) refreshGeneration(family, assumed string, reply rueidis.RedisResult) (string, error) {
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

func (n names) newGeneration(family string) string {
	return random(n.generationPrefix(family), generationSize)
}

// isGeneration reports whether text is a generation of the family, present or past.
func (n names) isGeneration(family, text string) bool {
	return len(text) == generationSize && strings.HasPrefix(text, n.generationPrefix(family))
}

// generationPrefix begins each of a family's generations. By it a sweep recognises the family's keys under any naming
// strategy, and tells them from those of a namespace nested in this one.
func (n names) generationPrefix(family string) string {
	return string(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(n.generation(family)))))
}
