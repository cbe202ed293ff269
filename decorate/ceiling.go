package decorate

import "time"

// CapExpiry shortens to d the [TTL], [ExpireAfterAccess] or [NoExpiry] that earlier options have set, if that is
// longer. It is for code that defines a family on someone else's Cache, and leaves entries to expire.
func CapExpiry(d time.Duration) FamilyOption {
	return func(s *settings) { s.ttl = min(s.ttl, d) }
}
