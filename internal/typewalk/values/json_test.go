package values_test

import (
	"database/sql"
	"encoding/json"
	"math"
	"math/big"
	"net/netip"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func survivesJSON[T any](t *testing.T, vs ...T) {
	t.Helper()
	for _, v := range vs {
		wantEqual(t, through(t, must(values.JSON[T]()), v), v)
	}
}

func TestJSONKeepsWhatItCanExpress(t *testing.T) {
	type base struct{ ID int }
	type derived struct {
		base
		Other int `json:"id"`
	}
	survivesJSON(t, Song{}, song())
	survivesJSON(t, chain(5))
	survivesJSON(t, derived{base{1}, 2})
	survivesJSON(t, map[string]any{"a": []any{1.5, "b", nil, true}})
	survivesJSON(t, map[netip.Addr]sql.NullInt64{netip.MustParseAddr("::1"): {Int64: 1, Valid: true}})
	survivesJSON(t, json.RawMessage(`{"a":"<b>"}`))
	survivesJSON(t, *huge())
	survivesJSON(t, struct{ time.Time }{time.Unix(1, 0).UTC()})
}

func TestJSONComparesTimesAndNumbersByValue(t *testing.T) {
	now := time.Now().In(must(time.LoadLocation("Asia/Kolkata")))
	wantEqual(t, through(t, must(values.JSON[time.Time]()), now).Format(time.RFC3339Nano), now.Format(time.RFC3339Nano))
	wantEqual(t, through(t, must(values.JSON[*big.Int]()), new(big.Int).Sub(huge(), huge())).Sign(), 0)
	wantEqual(t, through(t, must(values.JSON[*big.Float]()), big.NewFloat(1.5)).String(), "1.5")
}

func failsInJSON[T any](t *testing.T, v T) {
	t.Helper()
	if data, err := must(values.JSON[T]()).Append(nil, v); err == nil {
		t.Errorf("%#v was encoded as %s", v, data)
	}
}

// ranked has a Cmp that ignores a field.
type ranked struct {
	Rank int
	Note any
}

func (r ranked) Cmp(other ranked) int { return r.Rank - other.Rank }

func TestJSONFailsOnValuesThatWouldChange(t *testing.T) {
	type sparse struct {
		Tags []string `json:",omitempty"`
	}
	failsInJSON(t, map[string]any{"n": 1})
	failsInJSON(t, "\xff")
	failsInJSON(t, sparse{[]string{}})
	failsInJSON(t, new(*int))
	failsInJSON(t, math.NaN())
	failsInJSON(t, lossy{"a", "b"})
	failsInJSON(t, ranked{1, 2})
	failsInJSON(t, time.Unix(0, 0).In(time.FixedZone("", 3601)))
}

func TestJSONRefusesWhatCouldNeverSurvive(t *testing.T) {
	type Private struct{ price int }
	type Tagged struct {
		Secret string `json:"-"`
	}
	type Event struct {
		time.Time
		Name string
	}
	type Shadow struct {
		Credit
		Name string
	}
	type base struct{ ID int }
	type Indirect struct{ *base }
	type Self struct{ *Self }
	type Reply struct{ At *timestamppb.Timestamp }
	_, _ = Private{price: 1}, Indirect{base: nil}
	wantRefusal(t, errorOf(values.JSON[Private]()), "Private.price is unexported")
	wantRefusal(t, errorOf(values.JSON[Tagged]()), `Tagged.Secret is tagged json:"-"`)
	wantRefusal(t, errorOf(values.JSON[Event]()), "Event.Name is hidden by the marshaler of the embedded time.Time")
	wantRefusal(t, errorOf(values.JSON[Shadow]()), "Shadow.Name has the same JSON name as Shadow.Credit.Name")
	wantRefusal(t, errorOf(values.JSON[Indirect]()), "Indirect.base is unexported")
	wantRefusal(t, errorOf(values.JSON[Self]()), "Self.Self is embedded twice")
	wantRefusal(t, errorOf(values.JSON[Reply]()), "Reply.At holds a protobuf message")
	wantRefusal(t, errorOf(values.JSON[[]func()]()), "the result holds a func()")
	wantRefusal(t, errorOf(values.JSON[complex64]()), "the result holds a complex64")
	wantRefusal(t, errorOf(values.JSON[map[Credit]int]()), "the result has keys of type values_test.Credit")
}

func TestJSONNeverReturnsAHalfFilledValue(t *testing.T) {
	for _, input := range []string{`{"Name":"a","Role":300}`, `{"Name":"a"}x`, ``} {
		if v, err := must(values.JSON[Credit]()).Decode([]byte(input)); err == nil || v != (Credit{}) {
			t.Errorf("%s gave %v, %v", input, v, err)
		}
	}
}
