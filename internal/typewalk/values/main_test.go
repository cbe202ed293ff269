package values_test

import (
	"math/big"
	"reflect"
	"testing"
	_ "time/tzdata" // the tests name zones that the machine may not have

	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

const limit = 8 << 20

// Song holds about 250 bytes.
type Song struct {
	ID, ArtistID int64
	Title, Album string
	Rating       float64
	Tags         []string
	Credits      []Credit
}

type Credit struct {
	Name string
	Role uint8
}

func song() Song {
	return Song{
		ID: 42, ArtistID: 7, Title: "So What", Album: "Kind of Blue", Rating: 4.5,
		Tags: []string{"jazz", "modal", "live"}, Credits: []Credit{{"Miles", 1}, {"Bill", 2}},
	}
}

type Node struct {
	Left, Right *Node
}

// chain returns n nodes in a row.
func chain(n int) (head *Node) {
	for range n {
		head = &Node{Left: head}
	}
	return head
}

func ring() *Node {
	n := new(Node)
	n.Left = n
	return n
}

func messageRing() *structpb.Value {
	list := new(structpb.ListValue)
	list.Values = append(list.Values, structpb.NewListValue(list))
	return list.Values[0]
}

// nestedMessage wraps a value in n maps.
func nestedMessage(n int) *structpb.Value {
	v := structpb.NewBoolValue(true)
	for range n {
		v = structpb.NewStructValue(&structpb.Struct{Fields: map[string]*structpb.Value{"k": v}})
	}
	return v
}

func huge() *big.Int { return new(big.Int).Lsh(big.NewInt(-3), 200) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errorOf[T any](_ T, err error) error { return err }

func copyOf[T any](v T) T {
	c := values.NewCopier[T]()
	must(c.Measure(v, limit))
	return c.Copy(v)
}

func through[T any](t *testing.T, c values.Codec[T], v T) T {
	t.Helper()
	data, err := c.Append(nil, v)
	if err != nil {
		t.Fatalf("encoding a %T: %v", v, err)
	}
	back, err := c.Decode(data)
	if err != nil {
		t.Fatalf("decoding a %T: %v", v, err)
	}
	clear(data) // shows up a result that still points into its input
	return back
}

func viaMsgpack[T any](t *testing.T, v T) T {
	t.Helper()
	return through(t, must(values.Msgpack[T]()), v)
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v, want %#v", got, want)
	}
}
