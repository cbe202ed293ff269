package keys_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/cachewrap/cachewrap/keys"
)

func ExampleExact() {
	song := keys.Exact[int64, string]("song")
	fmt.Println(song.Entry(42), song.All())
	// Output: song(42) song(*)
}

func ExamplePartitioned() {
	type Query struct {
		ArtistID int64
		Page     int
		Locale   string
	}
	locale := keys.Matchable[string]("Locale")
	pages := keys.Partitioned[Query, []string]("artist-pages", keys.Part[int64]("ArtistID"), locale)

	fmt.Println(pages.Entry(Query{ArtistID: 7, Page: 2, Locale: "he"}))
	fmt.Println(pages.Matching(7, locale.Is("he")))
	fmt.Println(pages.Partition(7))
	// Output:
	// artist-pages[7](2:he)
	// artist-pages[7] where Locale=he
	// artist-pages[7]
}

func ExampleJoin() {
	type Query struct {
		Tenant         string
		UserID, SongID int64
	}
	user := keys.Join(keys.Part[string]("Tenant"), keys.Part[int64]("UserID"))
	likes := keys.Partitioned[Query, bool]("likes", user)
	fmt.Println(likes.Partition(user.Of("acme", 7)))
	// Output: likes[acme:7]
}

func ExampleVia() {
	byEmail := keys.Exact[string, int64]("user-id")
	anyCase := keys.Via(byEmail, func(_ context.Context, email string) (string, error) {
		return strings.ToLower(email), nil
	})
	// Wrap a function with anyCase, and invalidate with byEmail.
	fmt.Println(anyCase.Name(), byEmail.Entry("bob@example.com"))
	// Output: user-id user-id(bob@example.com)
}

func ExampleRaw() {
	fmt.Println(keys.Raw[any]("chart").Entry("rock", 2024, nil))
	// Output: chart(rock:2024:<null>)
}

func ExampleStrategy() {
	slashes := func(family string, partition, entry []string) (key, member string) {
		if partition == nil {
			return family + "/" + strings.Join(entry, ":"), ""
		}
		return family + "/" + strings.Join(partition, ":"), strings.Join(entry, ":")
	}
	fmt.Println(keys.Naming{Namespace: "app"}.Entry("song", "42"))
	fmt.Println(keys.Naming{Namespace: "app", Strategy: slashes}.Entry("song", "42"))
	// Output:
	// app:song:{42}
	// app:song/42
}
