package field

import "strings"

// WithoutCookies returns a Cookie field less the cookies whose names drop accepts, and whether there were any.
// It works on the text, since net/http's parser would also drop cookies that it finds malformed.
func WithoutCookies(lines []string, drop func(name string) bool) (rest string, dropped bool) {
	var kept []string
	for _, line := range lines {
		for pair := range strings.SplitSeq(line, ";") {
			pair = trim(pair)
			switch name, _, _ := strings.Cut(pair, "="); {
			case pair == "":
			case drop(trim(name)):
				dropped = true
			default:
				kept = append(kept, pair)
			}
		}
	}
	return strings.Join(kept, "; "), dropped
}
