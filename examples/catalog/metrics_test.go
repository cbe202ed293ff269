package main

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
)

func TestMetricsCountCallsAndHoldNoKeys(t *testing.T) {
	s := startServing(t)
	for range 3 {
		s.request(http.MethodGet, "/artists/17/top?genre=jazz", "")
	}
	_, _, text := s.request(http.MethodGet, "/metrics", "")
	for _, want := range []string{
		`cachewrap_lookups_total\{cachewrap_family="top[^"]*",cachewrap_result="local_hit"\} 2`,
		`cachewrap_load_duration_seconds_count\{cachewrap_family="top[^"]*",cachewrap_outcome="ok"\} 1`,
	} {
		if !regexp.MustCompile(`(?m)^` + want + `$`).MatchString(text) {
			t.Errorf("no line matches %s in:\n%s", want, text)
		}
	}
	if strings.Contains(text, "jazz") {
		t.Errorf("a key is in:\n%s", text)
	}
}
