package field

import (
	"net/http"
	"strings"
	"time"
)

// Expires parses an Expires field. It fails for all but one date in one of the three forms of RFC 9110
// section 5.6.7, in any case (RFC 9111 section 4.2).
func Expires(lines []string) (date time.Time, ok bool) {
	if len(lines) != 1 {
		return time.Time{}, false
	}
	text := strings.ToUpper(trim(lines[0]))
	for _, layout := range [...]string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC, "Mon Jan 02 15:04:05 2006"} {
		// time.Parse also takes an hour of one digit, a fraction of a second and runs of spaces.
		if date, err := time.Parse(layout, text); err == nil && strings.EqualFold(afterWeekday(date.Format(layout)), afterWeekday(text)) {
			return date, true
		}
	}
	return time.Time{}, false
}

// afterWeekday is for comparing dates, since the grammar does not ask that the weekday be the right one.
func afterWeekday(date string) string {
	_, rest, _ := strings.Cut(date, " ")
	return rest
}
