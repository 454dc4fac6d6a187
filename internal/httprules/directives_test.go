package httprules_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/larder-go/larder/internal/httprules"
)

type directives = httprules.Directives

var directiveCases = map[string]directives{
	``:                                  {},
	` , ,, `:                            {},
	`immutable, no-transform, x="y"`:    {},
	`public, max-age=60`:                {Public: true, MaxAge: seconds(60)},
	"\tPUBLIC ,Max-Age = 60 ":           {Public: true, MaxAge: seconds(60)},
	"public,\n  max-age=60\n":           {Public: true, MaxAge: seconds(60)},
	`public¶¶max-age=60`:                {Public: true, MaxAge: seconds(60)},
	`max-age=60; private`:               {Private: true, MaxAge: seconds(60)},
	`max-age=60 no-store`:               {NoStore: true, MaxAge: seconds(60)},
	`max-age="60"`:                      {MaxAge: seconds(60)},
	`max-age=0060`:                      {MaxAge: seconds(60)},
	`max-age=60, max-age=5, max-age=9`:  {MaxAge: seconds(5)},
	`max-age=99999999999999999999999`:   {MaxAge: seconds(1 << 31)},
	`max-age`:                           {MaxAge: seconds(0)},
	`max-age=`:                          {MaxAge: seconds(0)},
	`max-age=-1`:                        {MaxAge: seconds(0)},
	`max-age=+1`:                        {MaxAge: seconds(0)},
	`max-age=1.5`:                       {MaxAge: seconds(0)},
	`max-age=60s`:                       {MaxAge: seconds(0)},
	`max-age='60'`:                      {MaxAge: seconds(0)},
	`s-maxage=1, min-fresh=2`:           {SMaxAge: seconds(1), MinFresh: seconds(2)},
	`stale-while-revalidate=3`:          {StaleWhileRevalidate: seconds(3)},
	`stale-if-error=4`:                  {StaleIfError: seconds(4)},
	`max-stale`:                         {MaxStale: seconds(1 << 31)},
	`max-stale=5, max-stale`:            {MaxStale: seconds(5)},
	`must-revalidate, proxy-revalidate`: {MustRevalidate: true, ProxyRevalidate: true},
	`only-if-cached`:                    {OnlyIfCached: true},
	`no-store, must-understand`:         {NoStore: true, MustUnderstand: true},
	`x="a\", public, max-age=9"`:        {},

	`no-cache="x-a , X-B", private=x-c`: {Withheld: []string{"X-A", "X-B", "X-C"}},
	`private, private="X-A"`:            {Private: true, Withheld: []string{"X-A"}},
	`no-cache="X-A", no-cache`:          {NoCache: true, Withheld: []string{"X-A"}},
	`private=""`:                        {Private: true},
	`private="X-A X-B"`:                 {Private: true},
	`private=true, no-cache=1`:          {Private: true, NoCache: true},
	`private="Cache-Control"`:           {Private: true},
	`public=false`:                      {},
	`no-store, must-understand=0`:       {NoStore: true},

	`x="a, private`:                 {NoStore: true},
	`x=", private¶must-understand`:  {NoStore: true},
	`"max-age=60", must-understand`: {NoStore: true, MaxAge: seconds(0)},
}

func TestParseDirectives(t *testing.T) {
	for field, want := range directiveCases {
		assert.Equal(t, want, httprules.ParseDirectives(lines(field)), "%q", field)
	}
}

func TestPragmaCountsOnlyWithoutCacheControl(t *testing.T) {
	assert.True(t, httprules.RequestDirectives(header("Pragma: x, No-Cache")).NoCache)
	assert.False(t, httprules.RequestDirectives(header("Pragma: x")).NoCache)
	assert.False(t, httprules.RequestDirectives(header("Pragma: no-cache", "Cache-Control: max-age=5")).NoCache)
}

func TestAccepts(t *testing.T) {
	for _, c := range []struct {
		request   string
		age, left time.Duration
		want      bool
	}{
		{"", 10, 10, true},
		{"", 10, -10, true},
		{"no-cache", 0, 10, false},
		{"max-age=0", 0, 10, false},
		{"max-age=10", 10, 10, true},
		{"max-age=10", 11, 10, false},
		{"max-age=10", 5, 0, false},
		{"max-age=10, max-stale", 5, -1, true},
		{"max-age=10, max-stale", 11, -1, false},
		{"max-stale=5", 20, -5, true},
		{"max-stale=5", 20, -6, false},
		{"min-fresh=10", 0, 10, true},
		{"min-fresh=10", 0, 9, false},
	} {
		d := httprules.ParseDirectives(lines(c.request))
		assert.Equal(t, c.want, d.Accepts(c.age*time.Second, c.left*time.Second), "%+v", c)
	}
}

func TestForbids(t *testing.T) {
	for _, c := range []struct {
		response string
		status   int
		want     bool
	}{
		{"max-age=5", 599, false},
		{"no-store", 200, true},
		{"no-store, must-understand", 200, false},
		{"no-store, must-understand", 599, true},
		{"must-understand", 299, true},
	} {
		d := httprules.ParseDirectives(lines(c.response))
		assert.Equal(t, c.want, d.Forbids(c.status), "%+v", c)
	}
}
