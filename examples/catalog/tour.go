package main

import (
	"context"
	"errors"
)

// A scene is a write, and the reads that show what it invalidates.
type scene struct {
	title string
	write call
	// changed is a read whose result the write changes, and kept one that it must leave in the cache.
	changed, kept call
}

func scenes() []scene {
	jazz := TopQuery{ArtistID: 17, Genre: "jazz", Limit: 10}
	rock := TopQuery{ArtistID: 17, Genre: "rock", Limit: 10}
	return []scene{
		{
			title:   "An exact key: a write invalidates one entry.",
			write:   renameSong(42, "Song 42 (live)"),
			changed: getSong(42),
			kept:    getSong(43),
		},
		{
			title:   "A matchable part: a write invalidates the artist's lists of one genre.",
			write:   renameSong(topJazzSong, "A new title"),
			changed: getTopSongs(jazz),
			kept:    getTopSongs(rock),
		},
		{
			title:   "A partition: a write invalidates all of one artist's lists.",
			write:   renameArtist(18, "Band 18"),
			changed: getTopSongs(TopQuery{ArtistID: 18, Genre: "pop", Limit: 10}),
			kept:    getTopSongs(TopQuery{ArtistID: 19, Genre: "pop", Limit: 10}),
		},
		{
			title:   "Membership: false is cached as well as true.",
			write:   addLike(Like{UserID: 7, SongID: 42}),
			changed: getLike(Like{UserID: 7, SongID: 42}),
			kept:    getLike(Like{UserID: 7, SongID: 60}),
		},
	}
}

// topJazzSong is artist 17's most played jazz song in seed.sql.
const topJazzSong = 3321

const (
	batchTitle    = "A batch shares entries with single reads, and a missing row is remembered."
	rollbackTitle = "A transaction that rolls back: its reads go to the database, and are not cached."
	commitTitle   = "A transaction that commits: its invalidation waits for the commit."
)

var errChangedMind = errors.New("the tour rolls this transaction back")

// tour plays every scene. The first instance makes the writes.
func tour(ctx context.Context, log *transcript, instances ...*instance) error {
	for _, s := range scenes() {
		log.printf("\n%s\n", s.title)
		s.play(ctx, log, instances)
	}
	log.printf("\n%s\n", batchTitle)
	playBatch(ctx, log, instances[0])
	log.printf("\n%s\n", rollbackTitle)
	playTransaction(ctx, log, instances, 60, errChangedMind)
	log.printf("\n%s\n", commitTitle)
	playTransaction(ctx, log, instances, 61, nil)
	log.printf("\n%d reads took %d queries.\n", log.reads, log.readQueries)
	return log.err
}

func (s scene) play(ctx context.Context, log *transcript, instances []*instance) {
	writer, last := instances[0], instances[len(instances)-1]

	var old string
	for _, in := range instances {
		old = log.read(ctx, in, s.changed) // from the database, or in the second instance from Redis
		log.read(ctx, in, s.changed)       // from memory
	}
	log.read(ctx, last, s.kept)

	log.write(ctx, writer, s.write)

	log.read(ctx, writer, s.changed)
	for _, in := range instances[1:] {
		log.awaitChange(ctx, in, s.changed, old)
	}
	log.read(ctx, last, s.kept)
}

func playBatch(ctx context.Context, log *transcript, in *instance) {
	const missing = 0
	log.read(ctx, in, getSong(50))
	log.read(ctx, in, getSongs(50, 51, missing)) // asks the database for the last two
	log.read(ctx, in, getSong(51))
	log.read(ctx, in, getSong(missing))
}

// playTransaction renames a song and reads it in a transaction, which rolls back if verdict is an error.
func playTransaction(ctx context.Context, log *transcript, instances []*instance, id int64, verdict error) {
	writer, song := instances[0], getSong(id)
	var old string
	for _, in := range instances {
		old = log.read(ctx, in, song)
	}

	log.printf("  %s  begin\n", writer.name)
	err := writer.InTransaction(ctx, func(inside context.Context) error {
		log.write(inside, writer, renameSong(id, "Draft"))
		log.read(inside, writer, song)
		return errors.Join(log.err, verdict)
	})
	if log.err == nil && !errors.Is(err, verdict) {
		log.err = err
	}
	if verdict != nil {
		log.printf("  %s  rollback\n", writer.name)
		log.read(ctx, writer, song)
		return
	}
	log.printf("  %s  commit\n", writer.name)
	log.read(ctx, writer, song)
	for _, in := range instances[1:] {
		log.awaitChange(ctx, in, song, old)
	}
}
