// Command httpsuite runs the npm package http-cache-tests against httpcache, with default options, round a
// reverse proxy. It prints the score and each failure, and fails below the targets. Everything listens on
// loopback.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

const (
	requiredTarget = 139
	optimalTarget  = 65
)

func main() {
	dir := flag.String("dir", "", "the folder to install the suite in")
	flag.Parse()
	if err := run(*dir); err != nil {
		fmt.Fprintln(os.Stderr, "httpsuite:", err)
		os.Exit(1)
	}
}

func run(dir string) (err error) {
	if dir == "" {
		return errors.New("-dir is missing; name a folder to install the suite in")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	s, err := install(ctx, dir)
	if err != nil {
		return err
	}
	tests, err := s.list(ctx)
	if err != nil {
		return err
	}
	origin, stopOrigin, err := s.startOrigin(ctx)
	if err != nil {
		return err
	}
	defer stopOrigin()
	cache, err := decorate.New()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cache.Close()) }()
	cached, err := httpcache.Middleware(cache, "suite")
	if err != nil {
		return err
	}
	server := httptest.NewServer(cached(proxyTo(origin)))
	defer server.Close()
	results, err := s.runClient(ctx, server.URL)
	if err != nil {
		return err
	}
	optimal, required := scoreOf("optimal", tests, results), scoreOf("required", tests, results)
	fmt.Print(optimal.failures, required.failures, required, optimal)
	if required.passed < requiredTarget || optimal.passed < optimalTarget {
		return fmt.Errorf("the targets are %d required and %d optimal", requiredTarget, optimalTarget)
	}
	return nil
}

func proxyTo(origin *url.URL) http.Handler {
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(origin) },
		// Some tests leave stray bytes on their connection, which would fail whichever test used it next.
		Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true},
		ErrorLog:  log.New(io.Discard, "", 0), // others hang up on purpose
	}
}
