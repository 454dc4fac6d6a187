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
	shortDay = `(?:MON|TUE|WED|THU|FRI|SAT|SUN)`
	longDay  = `(?:MON|TUES|WEDNES|THURS|FRI|SATUR|SUN)DAY`
	clock    = `(?P<h>\d\d):(?P<m>\d\d):(?P<s>\d\d)`
	months   = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC "
)

var dateForms = []*regexp.Regexp{
	regexp.MustCompile(`^` + shortDay + `, (?P<day>\d\d) (?P<month>[A-Z]{3}) (?P<year>\d{4}) ` + clock + ` GMT$`),
	regexp.MustCompile(`^` + longDay + `, (?P<day>\d\d)-(?P<month>[A-Z]{3})-(?P<year>\d\d) ` + clock + ` GMT$`),
	regexp.MustCompile(`^` + shortDay + ` (?P<month>[A-Z]{3}) (?P<day>[ \d]\d) ` + clock + ` (?P<year>\d{4})$`),
}

const longestDate = len("Wednesday, 02-Jan-06 15:04:05 GMT")

// ParseDate reads a field that holds one HTTP date, in any letter case (RFC 9111,
// section 4.2). now settles the century of a two-digit year.
func ParseDate(lines []string, now time.Time) (time.Time, bool) {
	if len(lines) != 1 || len(trim(lines[0])) > longestDate {
		return time.Time{}, false
	}
	text := strings.ToUpper(trim(lines[0]))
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
		return t, month >= 0 && t.Day() == day && number("h") < 24 && number("m") < 60 && number("s") <= 60
	}
	return time.Time{}, false
}
