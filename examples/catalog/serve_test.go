package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	pb "github.com/cachewrap/cachewrap/examples/catalog/catalogpb"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
)

// served is the running program, as its clients see it.
type served struct {
	*testing.T
	pb.CatalogClient
	conn *grpc.ClientConn
	web  *http.Client
	url  string
}

// startServing checks at the end of the test that the program stops cleanly, with its clients still connected.
func startServing(t *testing.T) served {
	t.Helper()
	ctx, stop := context.WithCancel(context.Background())
	out, in := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, config{songs: testSongs, serve: true, httpAddr: "127.0.0.1:0", grpcAddr: "127.0.0.1:0"}, in)
		_ = in.Close()
	}()
	lines := bufio.NewScanner(out)
	var addrs []string
	for addrs == nil && lines.Scan() {
		addrs = regexp.MustCompile(`127\.0\.0\.1:\d+`).FindAllString(lines.Text(), 2)
	}
	if addrs == nil {
		stop()
		t.Fatalf("it did not start: %v", <-ended)
	}
	conn, err := grpc.NewClient(addrs[1], grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Error(err)
	}
	web := &http.Client{Transport: &http.Transport{}}
	t.Cleanup(func() {
		stop()
		if lines.Scan(); !strings.HasPrefix(lines.Text(), "Stopped") {
			t.Errorf("its last words were %q", lines.Text())
		}
		if err := <-ended; err != nil {
			t.Error(err)
		}
		web.CloseIdleConnections()
		_ = conn.Close()
	})
	return served{t, pb.NewCatalogClient(conn), conn, web, "http://" + addrs[0]}
}

func (s served) request(method, path, body string) (code int, hit bool, text string) {
	s.Helper()
	r, err := http.NewRequestWithContext(s.Context(), method, s.url+path, strings.NewReader(body))
	if err != nil {
		s.Fatal(err)
	}
	response, err := s.web.Do(r)
	if err != nil {
		s.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		s.Fatal(err)
	}
	return response.StatusCode, strings.Contains(response.Header.Get("Cache-Status"), "hit"), string(data)
}

// expectReads reads a song and a list that has it, over both protocols.
func (s served) expectReads(id int64, genre, title string, wantHit bool) {
	s.Helper()
	check := func(hit bool, text string) {
		s.Helper()
		if hit != wantHit || !strings.Contains(text, title) {
			s.Errorf("got hit=%t and %s; want hit=%t and %q", hit, text, wantHit, title)
		}
	}
	for _, path := range []string{fmt.Sprint("/songs/", id), "/artists/17/top?limit=100&genre=" + genre} {
		_, hit, text := s.request(http.MethodGet, path, "")
		check(hit, text)
	}
	var trailer metadata.MD
	song, err := s.GetSong(s.Context(), &pb.GetSongRequest{Id: id}, grpc.Trailer(&trailer))
	check(fmt.Sprint(trailer[grpccache.StatusTrailer]) == "[hit]", fmt.Sprint(song, err))
	top, err := s.TopSongs(s.Context(), &pb.TopSongsRequest{ArtistId: 17, Genre: genre, Limit: 100}, grpc.Trailer(&trailer))
	check(fmt.Sprint(trailer[grpccache.StatusTrailer]) == "[hit]", fmt.Sprint(top, err))
}

func TestAWriteOverEitherProtocolReachesBoth(t *testing.T) {
	const popSong = topJazzSong + 1
	s := startServing(t)
	s.expectReads(popSong, "pop", "Song 3322", false)
	s.expectReads(topJazzSong, "jazz", "Song 3321", false)
	s.expectReads(topJazzSong, "jazz", "Song 3321", true)

	if code, _, text := s.request(http.MethodPut, "/songs/3321/title", "By HTTP"); code != http.StatusOK {
		t.Fatal(code, text)
	}
	s.expectReads(topJazzSong, "jazz", "By HTTP", false)
	if _, err := s.RenameSong(t.Context(), &pb.RenameSongRequest{Id: topJazzSong, Title: "By gRPC"}); err != nil {
		t.Fatal(err)
	}
	s.expectReads(topJazzSong, "jazz", "By gRPC", false)
	s.expectReads(popSong, "pop", "Song 3322", true)
}

func TestBadRequestsAreRefused(t *testing.T) {
	s := startServing(t)
	for _, tc := range []struct {
		method, path, body string
		want               int
	}{
		{http.MethodGet, "/songs/0", "", http.StatusNotFound},
		{http.MethodGet, "/songs/x", "", http.StatusBadRequest},
		{http.MethodGet, "/artists/1/top", "", http.StatusBadRequest},
		{http.MethodGet, "/artists/1/top?genre=pop&limit=101", "", http.StatusBadRequest},
		{http.MethodGet, "/artists/1/top?genre=pop&limit=x", "", http.StatusBadRequest},
		{http.MethodPut, "/songs/0/title", "x", http.StatusNotFound},
		{http.MethodPut, "/songs/1/title", "\xff", http.StatusBadRequest},
		{http.MethodPut, "/songs/1/title", strings.Repeat("x", 201), http.StatusBadRequest},
	} {
		if got, _, text := s.request(tc.method, tc.path, tc.body); got != tc.want {
			t.Errorf("%s %s: got %d %s, want %d", tc.method, tc.path, got, text, tc.want)
		}
	}
	_, missing := s.GetSong(t.Context(), &pb.GetSongRequest{})
	_, noGenre := s.TopSongs(t.Context(), &pb.TopSongsRequest{ArtistId: 1})
	_, noTitle := s.RenameSong(t.Context(), &pb.RenameSongRequest{Id: 1})
	if status.Code(missing) != codes.NotFound || status.Code(noGenre) != codes.InvalidArgument || status.Code(noTitle) != codes.InvalidArgument {
		t.Errorf("got %v; %v; %v", missing, noGenre, noTitle)
	}
}

func TestReflectionListsTheCatalog(t *testing.T) {
	stream, err := reflectionpb.NewServerReflectionClient(startServing(t).conn).ServerReflectionInfo(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	list := &reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}}
	if err := stream.Send(list); err != nil {
		t.Fatal(err)
	}
	if reply, err := stream.Recv(); err != nil || !strings.Contains(reply.String(), "catalog.Catalog") {
		t.Errorf("got %v, %v", reply, err)
	}
}

func TestAnUnusableAddressIsExplained(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = taken.Close() }()
	for _, addr := range []string{taken.Addr().String(), ""} {
		err := run(t.Context(), config{songs: 1, serve: true, httpAddr: "127.0.0.1:0", grpcAddr: addr}, t.Output())
		if err == nil || !strings.Contains(err.Error(), "-grpc") {
			t.Errorf("%q: got %v", addr, err)
		}
	}
}
