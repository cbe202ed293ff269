package bench

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	channelz "google.golang.org/grpc/channelz/grpc_channelz_v1"
	"google.golang.org/grpc/credentials/insecure"
	interop "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/keys"
)

// grpcCall is a method with a request and its ready reply. The services ship with gRPC, so nothing is generated here.
type grpcCall struct {
	method         string
	request, reply proto.Message
}

func payloadCall(bytes int) grpcCall {
	return grpcCall{
		interop.TestService_UnaryCall_FullMethodName,
		&interop.SimpleRequest{ResponseSize: int32(bytes)},
		&interop.SimpleResponse{Payload: &interop.Payload{Body: make([]byte, bytes)}},
	}
}

// listCall has a reply of many small messages, which is the dearest kind to copy.
func listCall(records int) grpcCall {
	reply := &channelz.GetServerSocketsResponse{}
	for i := range records {
		reply.SocketRef = append(reply.SocketRef, &channelz.SocketRef{SocketId: int64(i), Name: fmt.Sprintf("the name of record %017d", i)})
	}
	return grpcCall{channelz.Channelz_GetServerSockets_FullMethodName, &channelz.GetServerSocketsRequest{ServerId: 7}, reply}
}

// wideListCall is listCall with records of seven fields in place of two.
func wideListCall(records int) grpcCall {
	reply := &channelz.GetServersResponse{}
	for i := range int64(records) {
		reply.Server = append(reply.Server, &channelz.Server{
			Ref: &channelz.ServerRef{ServerId: i, Name: fmt.Sprintf("the name of record %017d", i)},
			Data: &channelz.ServerData{
				CallsStarted: 48_213 + i, CallsSucceeded: 48_100, CallsFailed: 113,
				LastCallStartedTimestamp: &timestamppb.Timestamp{Seconds: 1_700_000_000 + i, Nanos: 250_000_000},
			},
		})
	}
	return grpcCall{channelz.Channelz_GetServers_FullMethodName, &channelz.GetServersRequest{StartServerId: 7}, reply}
}

// BenchmarkGRPCHit times a hit in a server's memory, over loopback. Its throughput is 1/x-ready of that of a
// handler that returns a ready message.
func BenchmarkGRPCHit(b *testing.B) {
	key := keys.Partitioned[*interop.SimpleRequest, grpccache.Replies]("sizes", keys.Part[int32]("response_size"))
	small, large, short, long := payloadCall(100), payloadCall(4<<10), listCall(10), listCall(100)
	wide := wideListCall(100)
	for _, tc := range []struct {
		name string
		call grpcCall
		rule grpccache.Rule
	}{
		{"reply=100B", small, grpccache.Method(small.method)},
		{"reply=4KiB", large, grpccache.Method(large.method)},
		{"reply=4KiB-keyed", large, grpccache.KeyedMethod(large.method, key)},
		{"reply=10-records", short, grpccache.Method(short.method)},
		{"reply=100-records", long, grpccache.Method(long.method)},
		{"reply=100-records-shared", long, grpccache.Method(long.method, decorate.Shared())},
		{"reply=100-records-encoded", long, grpccache.Method(long.method).Encoded()},
		{"reply=100-wide-records", wide, grpccache.Method(wide.method)},
		{"reply=100-wide-records-encoded", wide, grpccache.Method(wide.method).Encoded()},
	} {
		for _, cpus := range []int{1, 2} {
			b.Run(fmt.Sprintf("%s/cpus=%d", tc.name, cpus), func(b *testing.B) {
				harness.Compare(b, harness.Schedule{Rounds: 100, Ops: 100, CPUs: cpus},
					grpcHits(b, tc.call, tc.rule), grpcCalls(b, "ready", tc.call, new(atomic.Int64)))
			})
		}
	}
}

func grpcHits(tb testing.TB, call grpcCall, rule grpccache.Rule) harness.Contender {
	in := newInstance(tb, harness.StartRedis(tb).Addr())
	cached, err := grpccache.UnaryServerInterceptor(in.Cache, rule)
	check(tb, err)
	hits := grpcCalls(tb, "cachewrap", call, &in.loads, grpc.UnaryInterceptor(cached))
	noLoads, noReads := expectGrowth(tb, "runs of the handler", &in.loads, 0), expectGrowth(tb, "reads of Redis", &in.reads, 0)
	hits.After = func() {
		noLoads()
		noReads()
	}
	return hits
}

// grpcCalls starts a server and a client, and warms them up.
func grpcCalls(tb testing.TB, name string, call grpcCall, runs *atomic.Int64, opts ...grpc.ServerOption) harness.Contender {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(tb, err)
	server, service := grpc.NewServer(opts...), &readyService{reply: call.reply, runs: runs}
	interop.RegisterTestServiceServer(server, service)
	channelz.RegisterChannelzServer(server, service)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(tb, err)
	tb.Cleanup(func() {
		_ = conn.Close()
		server.Stop()
		serving.Wait()
	})
	replyType := call.reply.ProtoReflect().Type()
	run := func(n int) {
		for range n {
			if err := conn.Invoke(context.Background(), call.method, call.request, replyType.New().Interface()); err != nil {
				tb.Error(err)
			}
		}
	}
	run(500)
	return harness.Contender{Name: name, Run: run}
}

type readyService struct {
	interop.UnimplementedTestServiceServer
	channelz.UnimplementedChannelzServer
	reply proto.Message
	runs  *atomic.Int64
}

func (s *readyService) UnaryCall(context.Context, *interop.SimpleRequest) (*interop.SimpleResponse, error) {
	s.runs.Add(1)
	return s.reply.(*interop.SimpleResponse), nil
}

func (s *readyService) GetServerSockets(context.Context, *channelz.GetServerSocketsRequest) (*channelz.GetServerSocketsResponse, error) {
	s.runs.Add(1)
	return s.reply.(*channelz.GetServerSocketsResponse), nil
}

func (s *readyService) GetServers(context.Context, *channelz.GetServersRequest) (*channelz.GetServersResponse, error) {
	s.runs.Add(1)
	return s.reply.(*channelz.GetServersResponse), nil
}
