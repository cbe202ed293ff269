package compat

import (
	"math/big"
	"reflect"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/shopspring/decimal"
	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

func TestSamplesAreCopiedEqual(t *testing.T) {
	for _, s := range samples() {
		t.Run(s.name(), s.testCopy)
	}
}

func (vs typed[T]) testCopy(t *testing.T) {
	c := values.NewCopier[T]()
	vs.survive(t, func(v T) T {
		if _, err := c.Measure(v, 1<<20); err != nil {
			t.Fatal(err)
		}
		return c.Copy(v)
	})
}

func TestSamplesSurviveMsgpack(t *testing.T) {
	for _, s := range samples() {
		t.Run(s.name(), s.testMsgpack)
	}
}

func (vs typed[T]) testMsgpack(t *testing.T) {
	vs.survive(t, func(v T) T { return through(t, values.Msgpack[T], v) })
}

// survive checks that trip brings every value back equal.
func (vs typed[T]) survive(t *testing.T, trip func(T) T) {
	t.Helper()
	for _, v := range vs {
		if back := trip(v); !reflect.DeepEqual(back, v) {
			t.Errorf("got %#v, want %#v", back, v)
		}
	}
}

func through[T any](t *testing.T, compile func() (values.Codec[T], error), v T) T {
	t.Helper()
	c, err := compile()
	if err != nil {
		t.Fatal(err)
	}
	data, err := c.Append(nil, v)
	if err != nil {
		t.Fatal(err)
	}
	back, err := c.Decode(data)
	if err != nil {
		t.Fatal(err)
	}
	return back
}

func TestCopiedNumbersShareNoDigits(t *testing.T) {
	row := Row{Price: decimal.New(150, -2), Total: pgtype.Numeric{Int: big.NewInt(150), Valid: true}}
	copied := values.NewCopier[Row]().Copy(row)
	copied.Total.Int.SetInt64(1)
	if row.Total.Int.Int64() != 150 {
		t.Error("the Numeric is shared")
	}
	if copied.Price == row.Price { // compares the pointers inside
		t.Error("the Decimal is shared")
	}
}

func TestZeroDecimalKeepsItsScale(t *testing.T) {
	back := through(t, values.Msgpack[decimal.Decimal], decimal.RequireFromString("0.00"))
	if !back.IsZero() || back.Exponent() != -2 {
		t.Errorf("got %v with exponent %d", back, back.Exponent())
	}
}

func TestJSONComparesDecimalsByValue(t *testing.T) {
	row := Row{
		ID:      uuid.Max,
		Price:   decimal.RequireFromString("1.50"),
		Total:   pgtype.Numeric{Int: big.NewInt(15), Exp: 2, Valid: true},
		Created: pgtype.Timestamptz{Time: time.Now(), Valid: true},
	}
	back := through(t, values.JSON[[]Row], []Row{row, {}})[0]
	total, err := back.Total.Int64Value()
	if err != nil || total.Int64 != 1500 || back.ID != row.ID ||
		!back.Price.Equal(row.Price) || !back.Created.Time.Equal(row.Created.Time) {
		t.Errorf("got %v, %v", back, err)
	}
}

func TestJSONRefusesAStructThatEmbedsADecimal(t *testing.T) {
	if _, err := values.JSON[Money](); err == nil {
		t.Error("Money.Currency would be lost")
	}
}
