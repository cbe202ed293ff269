package doctest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const root = "../../.."

// A page is a Markdown file, split into its Go samples and its prose.
type page struct {
	path    string
	samples []sample
	prose   string // with code blocks blanked, so that lines keep their numbers
}

type sample struct {
	line int
	code string
}

func parsePage(path, text string) page {
	p := page{path: path}
	lines := strings.Split(text, "\n")
	var inBlock, inGo bool
	for i, line := range lines {
		language, isFence := strings.CutPrefix(strings.TrimSpace(line), "```")
		switch {
		case isFence:
			inBlock = !inBlock
			if inGo = inBlock && language == "go"; inGo {
				p.samples = append(p.samples, sample{line: i + 2})
			}
		case inGo:
			p.samples[len(p.samples)-1].code += line + "\n"
		case !inBlock:
			continue
		}
		lines[i] = ""
	}
	p.prose = strings.Join(lines, "\n")
	return p
}

func readPage(path string) (page, error) {
	text, err := os.ReadFile(path)
	return parsePage(path, string(text)), err
}

// manual returns the README, and then the pages of docs/.
func manual(t *testing.T) []page {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no pages in docs/: %v", err)
	}
	var pages []page
	for _, path := range append([]string{filepath.Join(root, "README.md")}, paths...) {
		p, err := readPage(path)
		if err != nil {
			t.Fatal(err)
		}
		pages = append(pages, p)
	}
	return pages
}

// wantProblem fails unless there is one problem and it holds want, or for an empty want, none.
func wantProblem(t *testing.T, problems []string, want string) {
	t.Helper()
	if want == "" && len(problems) == 0 || want != "" && len(problems) == 1 && strings.Contains(problems[0], want) {
		return
	}
	t.Errorf("problems = %q, want %q", problems, want)
}
