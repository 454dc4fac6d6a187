package httprules

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The three forms of RFC 9110, section 5.6.7. time.Parse alone takes more, such
// as other zones and one-digit hours, which a cache must treat as invalid.
const (
	shortDay = `(?:mon|tue|wed|thu|fri|sat|sun)`
	longDay  = `(?:mon|tues|wednes|thurs|fri|satur|sun)day`
	clock    = `(?P<h>\d\d):(?P<m>\d\d):(?P<s>\d\d)`
	months   = "jan feb mar apr may jun jul aug sep oct nov dec "
)

var dateForms = []*regexp.Regexp{
	regexp.MustCompile(`^` + shortDay + `, (?P<day>\d\d) (?P<month>[a-z]{3}) (?P<year>\d{4}) ` + clock + ` gmt$`),
	regexp.MustCompile(`^` + longDay + `, (?P<day>\d\d)-(?P<month>[a-z]{3})-(?P<year>\d\d) ` + clock + ` gmt$`),
	regexp.MustCompile(`^` + shortDay + ` (?P<month>[a-z]{3}) (?P<day>[ \d]\d) ` + clock + ` (?P<year>\d{4})$`),
}

const longestDate = len("Wednesday, 02-Jan-06 15:04:05 GMT")

// ParseDate reads a field that holds one HTTP date, in any letter case (RFC 9111,
// section 4.2). now settles the century of a two-digit year.
func ParseDate(lines []string, now time.Time) (time.Time, bool) {
	if len(lines) != 1 || len(trim(lines[0])) > longestDate {
		return time.Time{}, false
	}
	text := lower(trim(lines[0]))
	for _, form := range dateForms {
		m := form.FindStringSubmatch(text)
		if m == nil {
			continue
		}
		number := func(part string) int {
			n, _ := strconv.Atoi(trim(m[form.SubexpIndex(part)]))
			return n
		}
		year, day := number("year"), number("day")
		if len(m[form.SubexpIndex("year")]) == 2 {
			latest := now.UTC().Year() + 50
			year = latest - (latest-year)%100
		}
		month := strings.Index(months, m[form.SubexpIndex("month")]+" ")
		t := time.Date(year, time.Month(month/4+1), day, number("h"), number("m"), min(number("s"), 59), 0, time.UTC)
		if month >= 0 && t.Day() == day && number("h") < 24 && number("m") < 60 && number("s") <= 60 {
			return t, true
		}
	}
	return time.Time{}, false
}

// sameDate reports whether two HTTP dates, in any forms, are the same moment.
// Each settles the century for the other.
func sameDate(a, b string) bool {
	x, _ := ParseDate([]string{a}, time.Unix(0, 0))
	y, okB := ParseDate([]string{b}, x)
	x, okA := ParseDate([]string{a}, y)
	return okA && okB && x.Equal(y)
}
