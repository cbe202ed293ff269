package doctest

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	// Code spans are matched too, so that a call such as `Raw[any]("song")` is not taken for a link.
	codeOrLink  = regexp.MustCompile("(?s)``.*?``|`[^`]*`|" + `\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ +(.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns the names that GitHub gives to the page's headings.
func (p page) anchors() map[string]bool {
	anchors := map[string]bool{}
	for _, match := range heading.FindAllStringSubmatch(p.prose, -1) {
		base := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		name := base
		for n := 1; anchors[name]; n++ {
			name = fmt.Sprintf("%s-%d", base, n)
		}
		anchors[name] = true
	}
	return anchors
}

func (p page) follow(link string) error {
	file, anchor, _ := strings.Cut(link, "#")
	target := p
	if file != "" {
		path := filepath.Join(filepath.Dir(p.path), file)
		_, err := os.Stat(path)
		if err == nil && anchor != "" {
			target, err = readPage(path)
		}
		if err != nil {
			return err
		}
	}
	if anchor != "" && !target.anchors()[anchor] {
		return fmt.Errorf("%s has no such heading", target.path)
	}
	return nil
}

func (p page) brokenLinks() (problems []string) {
	for _, match := range codeOrLink.FindAllStringSubmatchIndex(p.prose, -1) {
		if match[2] < 0 {
			continue
		}
		link := p.prose[match[2]:match[3]]
		if strings.Contains(link, "://") {
			continue
		}
		if err := p.follow(link); err != nil {
			line := 1 + strings.Count(p.prose[:match[0]], "\n")
			problems = append(problems, fmt.Sprintf("%s:%d: link to %s: %v", p.path, line, link, err))
		}
	}
	return problems
}

func TestLinksResolve(t *testing.T) {
	for _, p := range manual(t) {
		for _, problem := range p.brokenLinks() {
			t.Error(problem)
		}
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	pages := manual(t)
	for _, p := range pages[1:] {
		if name := filepath.Base(p.path); !strings.Contains(pages[0].prose, "](docs/"+name+") |") {
			t.Errorf("the README's table lacks docs/%s", name)
		}
	}
}

func TestABrokenLinkIsFound(t *testing.T) {
	dir := t.TempDir()
	other := "# 2. A `Set`, twice\n## Limits\n## Limits\n```sh\n# comment\n```\n"
	if err := os.WriteFile(filepath.Join(dir, "other.md"), []byte(other), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ name, text, want string }{
		{"sound links", "# Top\n[a](#top) [b](other.md#2-a-set-twice) [c](other.md#limits-1) [d](other.md)", ""},
		{"code and other sites", "`` ` `` `Raw[any](x)` [a](https://example.com)\n```go\nf[T](x)\n```", ""},
		{"missing file", "```\n```\n[`a`](gone.md)", "page.md:3: link to gone.md"},
		{"missing heading", "[a](other.md#limits-2)", "no such heading"},
		{"heading of another page", "[a](#limits)", "no such heading"},
		{"comment in a block", "[a](other.md#comment)", "no such heading"},
	} {
		t.Run(c.name, func(t *testing.T) {
			wantProblem(t, parsePage(filepath.Join(dir, "page.md"), c.text).brokenLinks(), c.want)
		})
	}
}
