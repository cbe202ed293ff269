package redis

import (
	"context"
	"errors"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

const (
	// A part is bounded so that it ends well within the command timeout, as do the calls that queue behind it.
	maxPartEntries = 1024
	maxPartBytes   = 8 << 20
	// maxPartsAtOnce is for all batches of several parts together, so that many of them cannot cause timeouts either.
	maxPartsAtOnce = 4
	// noLimit is the limit of a part of one entry, whose record is read whatever its size.
	noLimit = 0
	// holdPerEntry is many times what it takes to read and fill an entry, to allow for a busy machine.
	holdPerEntry = time.Millisecond
)

// inParts passes a batch to send in parts, one after another. size gives the bytes that an item sends.
//
// How large the stored records are is not known beforehand. So each item of a part gets an equal share of maxPartBytes
// as its limit, and send returns those whose records are larger. They are sent again, in smaller parts.
//
// send returns an error if Redis has not answered, and may still be at work. inParts then sends no more, and returns
// that error with the items that are left.
func inParts[T any](ctx context.Context, turns wait.Semaphore, items []T, size func(T) int, send func(part []T, limit int) (large []T, err error)) (unsent []T, err error) {
	several := false
	sendPart := func(part []T) ([]T, error) {
		if several {
			if err := turns.Acquire(ctx); err != nil {
				return part, err
			}
			defer turns.Release()
		}
		if len(part) == 1 {
			return send(part, noLimit)
		}
		return send(part, maxPartBytes/len(part))
	}
	for most := min(len(items), maxPartEntries); len(items) > 0; most = max(most/4, 1) {
		var large []T
		for len(items) > 0 {
			n := partLength(items[:min(len(items), most)], size)
			several = several || n < len(items)
			left, err := sendPart(items[:n])
			large, items = append(large, left...), items[n:]
			if err != nil {
				return append(large, items...), err
			}
		}
		items = large
	}
	return nil, nil
}

// partLength returns how many of the first items fit in maxPartBytes, and at least one.
func partLength[T any](items []T, size func(T) int) int {
	bytes := 0
	for i, item := range items {
		bytes += size(item)
		if bytes > maxPartBytes {
			return max(i, 1)
		}
	}
	return len(items)
}

// failureOf returns the first failure to get a reply. A master whose breaker is open does not count: nothing was sent
// to it, and a cluster's other masters can go on.
func failureOf(replies []rueidis.RedisResult) error {
	for _, reply := range replies {
		if err := reply.NonRedisError(); err != nil && !errors.Is(err, errUnreachable) {
			return err
		}
	}
	return nil
}

// limitArg is a part's limit as the scripts take it.
func limitArg(limit int) string {
	if limit == noLimit {
		return ""
	}
	return decimal(int64(limit))
}

// holdTime returns for how many ms Redis keeps the tokens of a batch, or "" if that is as long as their leases. To read,
// renew or fill a very large batch can take longer than a lease lasts, and every fill would then be refused. The leases
// themselves lapse as usual, so nobody waits longer for a process that has died.
func holdTime(entries int) string {
	if entries <= maxPartEntries {
		return ""
	}
	return decimal((2*backends.LeaseTime + time.Duration(entries)*holdPerEntry).Milliseconds())
}
