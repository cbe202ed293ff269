// Package stamps lets a ref of one family invalidate responses that are stored in another. The first family holds
// a random stamp in each entry. A request reads the stamp before its handler starts, and a response is served only
// under the stamp that it was stored with. An invalidation removes the stamp, so no later request finds an earlier
// response or waits for an earlier run. The package imports decorate and keys.
package stamps

import (
	"context"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// idleTime is how long a stamp is kept without a request. Losing one can only cause a miss.
const idleTime = time.Hour

// Define defines the family of key, and returns the function that gives an argument's current stamp.
// opts are the options of the responses' family. The stamps keep its layers, so that an invalidation reaches other
// processes as soon, and its flight mode, since only requests with one stamp can share a run.
func Define[A, S any](cache *decorate.Cache, key keys.Key[A, S], random func() S, codec decorate.FamilyOption, opts []decorate.FamilyOption) (decorate.Func[A, S], error) {
	family, err := decorate.Define(cache, key, append(slices.Clip(opts), codec, decorate.ExpireAfterAccess(idleTime),
		decorate.StaleOnFailure(0), decorate.StaleOnTimeout(0, 0), decorate.LoadTimeout(0), decorate.MaxConcurrentLoads(0),
	)...)
	if err != nil {
		return nil, err
	}
	return family.Wrap(func(context.Context, A) (S, error) { return random(), nil }), nil
}
