package backends

// Op is a change that is conditional on a token.
type Op uint8

const (
	// Fill stores the value and ends the lease. The entry gets a new token.
	Fill Op = iota
	// Publish is Fill, and replaces the value under every plan and fingerprint. Whether or not it is applied, it
	// reports the entry to other processes as invalidated. A Set or a forced reload ends with it.
	Publish
	// Renew makes the lease last another [LeaseTime]. It never recreates one that was removed.
	Renew
	// Release gives the lease up, so that the next reader is granted one. Whoever shares its token can
	// still fill.
	Release
	// Extend moves the KeepUntil of stored Data to a later time, and never to an earlier one. The token stays.
	Extend
	// Waive is Release for a load that brought nothing to store. If anyone was waiting, every reader is
	// granted the lease, so that they do not load one after another. That lasts until the entry is filled
	// or invalidated, or nobody has asked for a [LeaseTime].
	Waive
)

// Update is one conditional change.
type Update struct {
	Entry
	Op Op
	// Token is from the Result, or for Extend also the Outcome, on which the change is based.
	Token Token
	// Value is for Fill and Publish. Extend uses only its KeepUntil.
	Value Value
}

// Outcome answers an Update.
type Outcome struct {
	// Err says that the store could not answer. The other fields are then zero.
	Err error
	// Applied is false when the token is no longer valid.
	Applied bool
	// Token is the entry's new token, after a Fill or Publish that was applied. For a Label it may be empty.
	Token Token
}
