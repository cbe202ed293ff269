package compat

import (
	"math/big"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/shopspring/decimal"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// A sample is a typed[T] of some T. Go has no generic methods, so each way of testing the table
// is a method here, implemented once on typed.
type sample interface {
	name() string
	testCopy(t *testing.T)
	testMsgpack(t *testing.T)
	testRedis(t *testing.T, writer, reader *decorate.Cache)
	testArgument(t *testing.T, writer, reader *decorate.Cache)
}

// typed holds values that must come back reflect.DeepEqual.
type typed[T any] []T

// of adds the zero value, which for most of these types is SQL's NULL.
func of[T any](vs ...T) sample {
	var zero T
	return append(typed[T]{zero}, vs...)
}

func (typed[T]) name() string { return typewalk.TypeName[T]() }

// Row is a result as sqlc generates them.
type Row struct {
	ID      uuid.UUID
	Title   pgtype.Text
	Price   decimal.Decimal
	Total   pgtype.Numeric
	Created pgtype.Timestamptz
}

// Money would lose its currency to the marshalers that it inherits.
type Money struct {
	decimal.Decimal
	Currency string
}

func samples() []sample {
	var (
		id      = uuid.MustParse("f47ac10b-58cc-4372-a567-0e02b2c3d479")
		price   = decimal.RequireFromString("-12345678901234567890123.4500")
		at      = time.Date(2024, 2, 29, 23, 59, 59, 123456000, time.FixedZone("", 5*3600+1800))
		text    = pgtype.Text{String: "שלום", Valid: true}
		numeric = pgtype.Numeric{Int: big.NewInt(150), Exp: -2, Valid: true}
		stamp   = pgtype.Timestamptz{Time: at, Valid: true}
		points  = [2]pgtype.Vec2{{X: 1, Y: -2.5}, {X: 3}}
		span    = pgtype.Range[pgtype.Timestamptz]{
			Lower: stamp, LowerType: pgtype.Inclusive, UpperType: pgtype.Unbounded, Valid: true,
		}
	)
	return []sample{
		of(id),
		of(uuid.NullUUID{UUID: id, Valid: true}),
		of(map[uuid.UUID]bool{id: true}),

		of(price, decimal.New(5, 30)),
		of(&price),
		of(decimal.NewNullDecimal(price)),
		of(Money{price, "ILS"}),

		of(pgtype.Bool{Valid: true}),
		of(pgtype.Int2{Int16: -2, Valid: true}),
		of(pgtype.Int4{Int32: 4, Valid: true}),
		of(pgtype.Int8{Int64: 1 << 62, Valid: true}),
		of(pgtype.Uint32{Uint32: 1 << 31, Valid: true}),
		of(pgtype.Uint64{Uint64: 1 << 63, Valid: true}),
		of(pgtype.Float4{Float32: 0.1, Valid: true}),
		of(pgtype.Float8{Float64: 0.1, Valid: true}),
		of(text, pgtype.Text{Valid: true}),
		of(pgtype.UUID{Bytes: id, Valid: true}),
		of(numeric, pgtype.Numeric{NaN: true, Valid: true}, pgtype.Numeric{InfinityModifier: pgtype.Infinity, Valid: true}),
		of(pgtype.Date{Time: time.Date(2024, 2, 29, 0, 0, 0, 0, time.UTC), Valid: true}),
		of(pgtype.Time{Microseconds: 86_400_000_000, Valid: true}),
		of(pgtype.Timestamp{Time: at.UTC(), Valid: true}),
		of(stamp, pgtype.Timestamptz{Time: at.Local(), Valid: true},
			pgtype.Timestamptz{InfinityModifier: pgtype.NegativeInfinity, Valid: true}),
		of(pgtype.Interval{Microseconds: 1, Days: -2, Months: 3, Valid: true}),
		of(pgtype.Bits{Bytes: []byte{0xa0}, Len: 3, Valid: true}),
		of(pgtype.TID{BlockNumber: 1, OffsetNumber: 2, Valid: true}),
		of(pgtype.Hstore{}, pgtype.Hstore{"a": new("b"), "null": nil}),
		of(pgtype.Point{P: points[0], Valid: true}),
		of(pgtype.Line{A: 1, B: 2, C: 3, Valid: true}),
		of(pgtype.Lseg{P: points, Valid: true}),
		of(pgtype.Box{P: points, Valid: true}),
		of(pgtype.Path{P: points[:], Closed: true, Valid: true}),
		of(pgtype.Polygon{P: points[:], Valid: true}),
		of(pgtype.Circle{P: points[0], R: 2, Valid: true}),
		of(pgtype.TSVector{Lexemes: []pgtype.TSVectorLexeme{{Word: "cat"}}, Valid: true}),
		of(span),
		of(pgtype.Multirange[pgtype.Range[pgtype.Timestamptz]]{span}),
		of(pgtype.FlatArray[pgtype.Numeric]{numeric, {}}),
		of(pgtype.Array[pgtype.Text]{
			Elements: []pgtype.Text{text, {}}, Dims: []pgtype.ArrayDimension{{Length: 2, LowerBound: 1}}, Valid: true,
		}),

		of([]Row{}, []Row{{id, text, price, numeric, stamp}, {}}),
	}
}
