package decorate

import "time"

// CapExpiry shortens to d whatever [TTL], [ExpireAfterAccess], [NoExpiry], [Family.TTLFrom] or [Family.SetFor]
// give, if that is longer. It is for code that defines a family on someone else's Cache, and leaves entries to
// expire. d must be positive; the default is [memory.Forever].
func CapExpiry(d time.Duration) FamilyOption {
	return func(s *settings) { s.ceiling = d }
}
