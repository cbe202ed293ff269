package compat

import (
	"context"
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
	"github.com/cachewrap/cachewrap/snapshots/s3store"
	"github.com/cachewrap/cachewrap/snapshots/storetest"
)

const bucket = "snapshots"

// s3Client has its own credentials and endpoint, so it looks for none elsewhere.
func s3Client(t *testing.T, handler http.Handler) *s3.Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return s3.New(s3.Options{
		Region: "test", BaseEndpoint: &server.URL, UsePathStyle: true, HTTPClient: server.Client(), Retryer: aws.NopRetryer{},
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: "test", SecretAccessKey: "test"}, nil
		}),
	})
}

func fakeS3(t *testing.T) (*s3.Client, *s3mem.Backend) {
	objects := s3mem.New()
	if err := objects.CreateBucket(bucket); err != nil {
		t.Fatal(err)
	}
	return s3Client(t, gofakes3.New(objects).Server()), objects
}

func s3Store(t *testing.T, client *s3.Client, bucket, prefix string) snapshots.Store {
	t.Helper()
	store, err := s3store.New(client, bucket, prefix)
	if err != nil {
		t.Fatal(err)
	}
	return store
}

func TestS3Conforms(t *testing.T) {
	client, _ := fakeS3(t)
	for _, prefix := range []string{"", "my app/cache+1"} {
		t.Run("prefix "+strconv.Quote(prefix), func(t *testing.T) {
			storetest.Run(t, func() snapshots.Store { return s3Store(t, client, bucket, prefix) })
		})
	}
}

func TestS3ListsMoreThanAPage(t *testing.T) {
	client, objects := fakeS3(t)
	var want []string
	for i := range 1100 {
		want = append(want, strconv.Itoa(1000+i))
		if _, err := objects.PutObject(bucket, "p/f/"+want[i], map[string]string{}, strings.NewReader("x"), 1, nil); err != nil {
			t.Fatal(err)
		}
	}
	got, err := s3Store(t, client, bucket, "p/").List(t.Context(), "f")
	if slices.Sort(got); err != nil || !slices.Equal(got, want) {
		t.Errorf("List gave %d names, %v; want %d", len(got), err, len(want))
	}
}

// A store that seemed empty would have the family count as warm, and replace its snapshot.
func TestS3DoesNotTakeAFailureForAMissingObject(t *testing.T) {
	client, _ := fakeS3(t)
	answering := func(status int) snapshots.Store {
		return s3Store(t, s3Client(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })), bucket, "")
	}
	for name, store := range map[string]snapshots.Store{
		"no bucket": s3Store(t, client, "other", ""), "403": answering(http.StatusForbidden), "a bare 404": answering(http.StatusNotFound),
	} {
		_, getErr := store.Get(t.Context(), "f/a")
		_, listErr := store.List(t.Context(), "f")
		for _, err := range []error{getErr, listErr, store.Put(t.Context(), "f/a", []byte("x")), store.Delete(t.Context(), "f/a")} {
			if err == nil || errors.Is(err, fs.ErrNotExist) {
				t.Errorf("%s gave %v", name, err)
			}
		}
	}
}

func TestS3RefusesBadArguments(t *testing.T) {
	client, _ := fakeS3(t)
	for _, c := range []struct {
		client         *s3.Client
		bucket, prefix string
	}{{nil, bucket, ""}, {client, "", ""}, {client, bucket, "/a"}, {client, bucket, "a/../b"}} {
		if _, err := s3store.New(c.client, c.bucket, c.prefix); err == nil {
			t.Errorf("New took the bucket %q and the prefix %q", c.bucket, c.prefix)
		}
	}
	if err := s3Store(t, client, bucket, "p").Put(t.Context(), "../a", []byte("x")); err == nil {
		t.Error("Put took a name outside the prefix")
	}
}

func TestACacheIsRestoredFromS3AndStaysUnderItsPrefix(t *testing.T) {
	client, objects := fakeS3(t)
	key := keys.Exact[int, string]("../../songs")
	run := func(source string) string {
		cache, err := decorate.New(decorate.WithSnapshots(s3Store(t, client, bucket, "cache")))
		if err != nil {
			t.Fatal(err)
		}
		get := decorate.Wrap(cache, key, func(context.Context, int) (string, error) { return source, nil },
			decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreBlocking}))
		first, err1 := get(t.Context(), 1)
		second, err2 := get(t.Context(), 2)
		if source == "old" {
			err = errors.Join(cache.FlushSnapshots(t.Context()), cache.Invalidate(t.Context(), key.Entry(2)))
		}
		// Close alone would give the journal only a second.
		if err := errors.Join(err, err1, err2, cache.Shutdown(t.Context())); err != nil {
			t.Fatal(err)
		}
		return first + " " + second
	}
	if run("old"); run("new") != "old new" {
		t.Error("want the first entry restored and the second loaded")
	}
	all, err := objects.ListBucket(bucket, nil, gofakes3.ListBucketPage{})
	if err != nil {
		t.Fatal(err)
	}
	for _, object := range all.Contents {
		if !strings.HasPrefix(object.Key, "cache/songs-") {
			t.Errorf("%s is outside the family's folder", object.Key)
		}
	}
}
