package codec

import (
	"container/list"
	"log/slog"
	"math"
	"math/big"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

type (
	password struct{ text string }
	amount   struct{ n *big.Int } // its methods panic on the zero value
	moment   struct{ at time.Time }
	ratio    struct{ f float64 }
	words    struct{ list []string }
	label    struct{ name, rendered string } // MarshalText fills rendered
	folded   struct{ name string }
)

func (password) MarshalText() ([]byte, error)    { return []byte("redacted"), nil }
func (p *password) UnmarshalText(b []byte) error { p.text = string(b); return nil }

func (a amount) MarshalText() ([]byte, error)  { return a.n.Bytes(), nil }
func (a *amount) UnmarshalText(b []byte) error { a.n = new(big.Int).SetBytes(b); return nil }

func (m moment) MarshalText() ([]byte, error)  { return m.at.MarshalText() }
func (m *moment) UnmarshalText(b []byte) error { return m.at.UnmarshalText(b) }

func (r ratio) MarshalText() ([]byte, error) { return strconv.AppendFloat(nil, r.f, 'g', -1, 64), nil }
func (r *ratio) UnmarshalText(b []byte) (err error) {
	r.f, err = strconv.ParseFloat(string(b), 64)
	return err
}

func (w words) MarshalText() ([]byte, error) { return []byte(strings.Join(w.list, " ")), nil }
func (w *words) UnmarshalText(b []byte) error {
	w.list = append(w.list, strings.Fields(string(b))...)
	return nil
}

func (l *label) MarshalText() ([]byte, error) {
	l.rendered = "#" + l.name
	return []byte(l.rendered), nil
}
func (l *label) UnmarshalText(b []byte) error { l.name = string(b[1:]); return nil }

func (f folded) MarshalText() ([]byte, error)  { return []byte(strings.ToLower(f.name)), nil }
func (f *folded) UnmarshalText(b []byte) error { f.name = string(b); return nil }
func (f folded) Equal(g folded) bool           { return strings.EqualFold(f.name, g.name) }

func TestZeroMarshalerIsKeptWithoutItsMethods(t *testing.T) {
	keeps(t, []amount{{}, {big.NewInt(3)}})
	keeps(t, password{})
	keeps(t, allMethods{})
	keeps(t, new(big.Rat))
	keeps(t, ratio{math.Copysign(0, -1)})
	keeps(t, []raw{{}, {[]byte{}}})
}

func refusesText[V any](t *testing.T, v V) {
	t.Helper()
	c := mustFor[V](t)
	_, err := c.Append(nil, v)
	assert.ErrorIs(t, err, errLossyText)
	_, err = c.Clone(v)
	assert.ErrorIs(t, err, errLossyText)
}

func TestLossyTextIsRefused(t *testing.T) {
	refusesText(t, password{"open sesame"})
	refusesText(t, regexp.MustCompilePOSIX("x|xy"))
	refusesText(t, amount{big.NewInt(-3)})
	refusesText(t, []words{{[]string{"a b"}}})
}

func TestHonestTextIsAccepted(t *testing.T) {
	used := regexp.MustCompile(`^(?P<user>[a-z]+)@(\pL+\.){1,200}com$`)
	used.MatchString("a@b.com")
	var level slog.LevelVar
	level.Set(slog.LevelWarn)

	copies(t, used)
	copies(t, &level)
	copies(t, amount{new(big.Int).Sub(big.NewInt(1), big.NewInt(1))})
	copies(t, []moment{{time.Now()}, {time.Now().In(mustZone(t, "Asia/Tokyo"))}})
	copies(t, ratio{math.NaN()})
	copies(t, words{[]string{}})
	copies(t, &label{name: "a"})
	copies(t, folded{"Ada"})
}

func areAlike[V any](t *testing.T, want bool, a, b V) {
	t.Helper()
	type hidden struct{ v V }
	assert.Equal(t, want, alike(reflect.ValueOf(&hidden{a}).Elem(), reflect.ValueOf(&hidden{b}).Elem()), "%T", a)
}

func TestAlike(t *testing.T) {
	ring := func(last int) *list.List {
		l := list.New()
		for i := range 500 {
			l.PushBack(i)
		}
		l.PushBack(last)
		return l
	}
	areAlike(t, true, ring(1), ring(1))
	areAlike(t, false, ring(1), ring(2))

	areAlike(t, true, map[string]any{"a": big.NewRat(2, 1)}, map[string]any{"a": new(big.Rat).SetInt64(2)})
	areAlike(t, false, map[string]any{"a": 1}, map[string]any{"a": int8(1)})
	areAlike(t, false, map[string]any{"a": nil}, map[string]any{"b": nil})
	areAlike(t, true, strings.ToLower, strings.ToLower)
	areAlike(t, false, strings.ToLower, nil)
	areAlike(t, false, new(0), nil)
	areAlike(t, true, mustZone(t, "Asia/Tokyo"), mustZone(t, "Asia/Tokyo"))
	areAlike(t, false, mustZone(t, "Asia/Tokyo"), time.UTC)

	type tagged struct {
		hits int `larder:"-"`
	}
	type lazy struct {
		once sync.Once
		text string
	}
	filled := &lazy{}
	filled.once.Do(func() { filled.text = "a" })
	areAlike(t, true, tagged{1}, tagged{2})
	areAlike(t, true, filled, &lazy{})
}
