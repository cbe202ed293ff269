// Package s3store keeps snapshots in Amazon S3, or a service with its API and its strong consistency:
//
//	store, err := s3store.New(s3.NewFromConfig(cfg), "my-bucket", "cache/")
//	cache, err := decorate.New(decorate.WithSnapshots(store))
//
// It needs s3:GetObject, s3:PutObject and s3:DeleteObject under the prefix, and s3:ListBucket.
//
// It may import snapshots and the AWS SDK.
package s3store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"github.com/cachewrap/cachewrap/snapshots"
)

// New returns a store in a bucket that exists. The prefix, which may be empty, is a folder with or without its
// last slash. The region, credentials, retries and endpoint are the client's. New makes no request.
func New(client *s3.Client, bucket, prefix string) (snapshots.Store, error) {
	if client == nil || bucket == "" {
		return nil, errors.New("s3store: New needs a client and a bucket")
	}
	prefix = strings.TrimSuffix(prefix, "/")
	if prefix != "" {
		if !isPlainPath(prefix) {
			return nil, fmt.Errorf(`s3store: the prefix %q has an empty element, "." or ".."; write it as "a/b"`, prefix)
		}
		prefix += "/"
	}
	return &store{client: client, bucket: bucket, prefix: prefix}, nil
}

type store struct {
	client         *s3.Client
	bucket, prefix string
}

// isPlainPath is false for a path that a gateway or a proxy might resolve to another.
func isPlainPath(path string) bool { return path != "." && fs.ValidPath(path) }

func (s *store) key(name string) (*string, error) {
	if !isPlainPath(name) {
		return nil, fmt.Errorf("s3store: %q is not a name under the prefix", name)
	}
	return new(s.prefix + name), nil
}

// isNoSuchKey is false for a missing bucket, which is a store that fails and not one that is empty.
func isNoSuchKey(err error) bool {
	refusal, ok := errors.AsType[smithy.APIError](err)
	return ok && refusal.ErrorCode() == "NoSuchKey"
}

func (s *store) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	key, err := s.key(name)
	if err != nil {
		return nil, err
	}
	object, err := s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &s.bucket, Key: key})
	if isNoSuchKey(err) {
		return nil, fmt.Errorf("s3store: %s: %w", *key, fs.ErrNotExist)
	} else if err != nil {
		return nil, err
	}
	return object.Body, nil
}

func (s *store) Put(ctx context.Context, name string, data []byte) error {
	key, err := s.key(name)
	if err != nil {
		return err
	}
	// An HTTP transport may go on reading a body after the request has failed, and data is the caller's again
	// by then. Over plain HTTP the SDK also needs a body that can seek.
	_, err = s.client.PutObject(ctx, &s3.PutObjectInput{Bucket: &s.bucket, Key: key, Body: bytes.NewReader(bytes.Clone(data))})
	return err
}

func (s *store) List(ctx context.Context, folder string) ([]string, error) {
	key, err := s.key(folder)
	if err != nil {
		return nil, err
	}
	under := *key + "/"
	var names []string
	pages := s3.NewListObjectsV2Paginator(s.client, &s3.ListObjectsV2Input{Bucket: &s.bucket, Prefix: &under, Delimiter: new("/")})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, object := range page.Contents {
			// Consoles make a folder as an empty object of that name.
			if object.Key != nil && *object.Key != under {
				names = append(names, strings.TrimPrefix(*object.Key, under))
			}
		}
	}
	return names, nil
}

func (s *store) Delete(ctx context.Context, name string) error {
	key, err := s.key(name)
	if err != nil {
		return err
	}
	// S3 itself does not mind a missing object, but some services with its API do.
	if _, err := s.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.bucket, Key: key}); !isNoSuchKey(err) {
		return err
	}
	return nil
}
