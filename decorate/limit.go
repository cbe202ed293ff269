package decorate

import "github.com/cachewrap/cachewrap/internal/flight"

// MaxConcurrentLoads lets n of a family's loaders run at once in this process; as a default it counts for each
// family. Zero, the default, is no limit. Others wait, for as long as their context and [LoadTimeout] allow.
//
// A loader may call wrapped functions with its context. If all running loaders wait for such calls, one of
// those goes ahead above the limit.
func MaxConcurrentLoads(n int) FamilyOption {
	return func(s *settings) { s.maxLoads, s.sharedLimit = n, nil }
}

// SharedLoadLimit is [MaxConcurrentLoads] for all families together that get the option it returns:
//
//	database := decorate.SharedLoadLimit(20)
//	song := decorate.Wrap(cache, songKey, repo.Song, database)
//	album := decorate.Wrap(cache, albumKey, repo.Album, database)
func SharedLoadLimit(n int) FamilyOption {
	limit := flight.NewLimit(n)
	return func(s *settings) { s.maxLoads, s.sharedLimit = n, limit }
}

func (s *settings) newLimit() *flight.Limit {
	switch {
	case s.maxLoads == 0:
		return nil
	case s.sharedLimit != nil:
		return s.sharedLimit
	}
	return flight.NewLimit(s.maxLoads)
}
