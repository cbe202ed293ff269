// Package pb stands in for what protoc makes of the service in docs/grpc.md.
package pb

import "google.golang.org/protobuf/proto"

const (
	Catalog_AddSong_FullMethodName  = "/Catalog/AddSong"
	Catalog_GetSong_FullMethodName  = "/Catalog/GetSong"
	Catalog_Likes_FullMethodName    = "/Catalog/Likes"
	Catalog_TopSongs_FullMethodName = "/Catalog/TopSongs"
)

type TopSongsRequest struct{ proto.Message }

type AddSongRequest struct{ proto.Message }

func (*AddSongRequest) GetArtistId() int64 { return 0 }
func (*AddSongRequest) GetGenre() string   { return "" }
