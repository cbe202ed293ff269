package redis_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// documented returns the rules in the manual's first block of ACL rules, or in its table's row for a case.
func documented(t *testing.T, row string) []string {
	t.Helper()
	manual, err := os.ReadFile("../../docs/redis.md")
	if err != nil {
		t.Fatal(err)
	}
	where := "(?s)ACL SETUSER.*?```"
	if row != "" {
		where = `(?m)^\| ` + regexp.QuoteMeta(row) + " \\| `\\+.*"
	}
	rules := regexp.MustCompile(`\+[a-z|]+|&app:\*`).FindAllString(strings.ReplaceAll(regexp.MustCompile(where).FindString(string(manual)), `\|`, "|"), -1)
	if rules == nil {
		t.Fatalf("the manual has no ACL rules for %q", row)
	}
	return rules
}

// restrict makes the user app on each server, checks in the end that it was denied nothing, and adds it to url.
func restrict(t *testing.T, url string, servers []*redistest.Server, rows ...string) string {
	t.Helper()
	rules := append([]string{"ACL", "SETUSER", "app", "on", ">hunter2", "~app:*"}, documented(t, "")...)
	for _, row := range rows {
		rules = append(rules, documented(t, row)...)
	}
	for _, s := range servers {
		do(t, s, rules...)
		t.Cleanup(func() {
			if denied := do(t, s, "ACL", "LOG"); denied != "[]" {
				t.Errorf("denied: %s", denied)
			}
		})
	}
	return strings.Replace(url, "//", "//app:hunter2@", 1)
}

// Any key outside the namespace would be denied, so this also shows that none is touched.
func TestTheDocumentedACLIsEnoughAndAllOfItIsNeeded(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	url := restrict(t, s.URL(), []*redistest.Server{s}, "Snapshots")
	conform(t, url, keys.Naming{Namespace: "app:"})
	p := connect(t, url)
	do(t, s, "SCRIPT", "FLUSH")
	exercise(t, p)

	used := do(t, s, "INFO", "commandstats")
	for _, rule := range append(documented(t, ""), documented(t, "Snapshots")...) {
		if !strings.Contains(used, "cmdstat_"+rule[1:]+":") {
			t.Errorf("%s is never used", rule)
		}
	}
}

func TestTheDocumentedACLIsEnoughOnSentinel(t *testing.T) {
	t.Parallel()
	g := redistest.StartSentinel(t, 1)
	url := restrict(t, strings.Replace(g.URL(), "?", "/2?client_name=n&", 1), g.Servers(),
		"Sentinel", "`WaitForReplicas`", "A database other than 0")
	exercise(t, connect(t, url, redis.WaitForReplicas(1)))
}

func TestTheDocumentedACLIsEnoughForPubSubWithoutTracking(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	url := restrict(t, s.URL(), []*redistest.Server{s}, "`PubSubSignals`")
	do(t, s, "ACL", "SETUSER", "app", "-client|tracking")
	a, b := subscribed(t, url), subscribed(t, url)
	exercise(t, a.Peer)
	expectHeard(a, b)
}
