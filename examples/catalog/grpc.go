package main

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/cachewrap/cachewrap/decorate"
	pb "github.com/cachewrap/cachewrap/examples/catalog/catalogpb"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/keys"
)

func newGRPCServer(cache *decorate.Cache, store Repository) (*grpc.Server, error) {
	song := keys.Via(songReplyKey, func(_ context.Context, r *pb.GetSongRequest) (int64, error) { return r.GetId(), nil })
	top := keys.Via(topReplyKey, func(_ context.Context, r *pb.TopSongsRequest) (TopQuery, error) { return topQueryOf(r) })
	cached, err := grpccache.UnaryServerInterceptor(cache,
		grpccache.KeyedMethod(pb.Catalog_GetSong_FullMethodName, song).StoreCodes(codes.NotFound),
		grpccache.KeyedMethod(pb.Catalog_TopSongs_FullMethodName, top, decorate.TTL(time.Minute)).Public(),
		grpccache.Write(pb.Catalog_RenameSong_FullMethodName, func(ctx context.Context, r *pb.RenameSongRequest) []keys.Ref {
			return renameRefs(ctx, store, r.GetId())
		}))
	if err != nil {
		return nil, err
	}
	server := grpc.NewServer(grpc.UnaryInterceptor(cached), grpc.WaitForHandlers(true))
	pb.RegisterCatalogServer(server, grpcService{store: store})
	reflection.Register(server)
	return server, nil
}

// grpcService knows nothing of caching.
type grpcService struct {
	pb.UnimplementedCatalogServer
	store Repository
}

func (s grpcService) GetSong(ctx context.Context, r *pb.GetSongRequest) (*pb.Song, error) {
	song, err := s.store.Song(ctx, r.GetId())
	if err != nil {
		return nil, statusOf(err)
	}
	return songMessage(song), nil
}

func (s grpcService) TopSongs(ctx context.Context, r *pb.TopSongsRequest) (*pb.TopSongsReply, error) {
	q, err := topQueryOf(r)
	if err != nil {
		return nil, statusOf(err)
	}
	songs, err := s.store.TopSongs(ctx, q)
	if err != nil {
		return nil, statusOf(err)
	}
	reply := &pb.TopSongsReply{}
	for _, song := range songs {
		reply.Songs = append(reply.Songs, songMessage(song))
	}
	return reply, nil
}

func (s grpcService) RenameSong(ctx context.Context, r *pb.RenameSongRequest) (*pb.Song, error) {
	to, err := newRenaming(r.GetId(), r.GetTitle())
	if err != nil {
		return nil, statusOf(err)
	}
	song, err := s.store.RenameSong(ctx, to)
	if err != nil {
		return nil, statusOf(err)
	}
	return songMessage(song), nil
}

func topQueryOf(r *pb.TopSongsRequest) (TopQuery, error) {
	return newTopQuery(r.GetArtistId(), r.GetGenre(), int(r.GetLimit()))
}

func songMessage(s Song) *pb.Song {
	return &pb.Song{Id: s.ID, Title: s.Title, Genre: s.Genre, Plays: s.Plays, ArtistId: s.ArtistID, Artist: s.Artist}
}

func statusOf(err error) error {
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return status.Error(codes.NotFound, "no such song")
	case errors.Is(err, errBadRequest):
		return status.Error(codes.InvalidArgument, err.Error())
	default:
		return status.FromContextError(err).Err()
	}
}
