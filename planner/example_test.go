package planner_test

import (
	"fmt"

	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

func ExampleFor() {
	type Like struct{ UserID, SongID int64 }
	likes := keys.Partitioned[Like, bool]("likes", keys.Part[int64]("UserID"))

	fmt.Println(planner.For(likes))
	fmt.Println(planner.For(keys.AsHash(likes)))
	// Output:
	// likes: membership (a true and a false set per partition), because the result, bool, is a boolean and nothing is matchable <nil>
	// likes: hash (one per partition), because keys.AsHash asks for it <nil>
}
