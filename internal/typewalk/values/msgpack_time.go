package values

import (
	"cmp"
	"reflect"
	"sync"
	"time"
)

// A time is an array whose length tells what kind of zone it has.
const (
	utcTime   = 2 // seconds, nanoseconds
	fixedTime = 4 // and the zone's offset and abbreviation
	namedTime = 5 // and the location's name, which may be "Local"
)

// isTime is true also of a type declared as `type Date time.Time`.
func isTime(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.ConvertibleTo(reflect.TypeFor[time.Time]())
}

func timeCoder(z *zones) coder {
	return typedCoder(writeTime, func(r *reader) (time.Time, error) { return readTime(r, z) })
}

func writeTime(w *writer, t time.Time) error {
	abbreviation, offset := t.Zone()
	name, form := t.Location().String(), namedTime
	switch t.Location() {
	case time.UTC:
		form = utcTime
	case time.Local:
		name = "Local"
	default:
		if start, end := t.ZoneBounds(); start.IsZero() && end.IsZero() && name == abbreviation {
			form = fixedTime
		}
	}
	err := cmp.Or(w.EncodeArrayLen(form), w.EncodeInt(t.Unix()), w.EncodeInt(int64(t.Nanosecond())))
	if form >= fixedTime {
		err = cmp.Or(err, w.EncodeInt(int64(offset)), w.EncodeString(abbreviation))
	}
	if form == namedTime {
		err = cmp.Or(err, w.EncodeString(name))
	}
	return err
}

func readTime(r *reader, z *zones) (time.Time, error) {
	form, formErr := r.arrayLen()
	sec, secErr := readInteger[int64](r)
	nsec, nsecErr := readInteger[uint32](r)
	if cmp.Or(formErr, secErr, nsecErr) != nil || nsec >= 1e9 {
		return time.Time{}, errMalformed
	}
	t := time.Unix(sec, int64(nsec))
	if form == utcTime {
		return t.UTC(), nil
	}
	offset, offsetErr := readInteger[int](r)
	abbreviation, abbreviationErr := r.string()
	if cmp.Or(offsetErr, abbreviationErr) != nil || form != fixedTime && form != namedTime {
		return time.Time{}, errMalformed
	}
	if form == namedTime {
		name, err := r.string()
		if err != nil {
			return time.Time{}, err
		}
		// This machine may lack the location, or have other rules for it. The offset matters more than the name.
		if loc := z.load(name); loc != nil {
			if _, here := t.In(loc).Zone(); here == offset {
				return t.In(loc), nil
			}
		}
	}
	return t.In(time.FixedZone(abbreviation, offset)), nil
}

const (
	maxZones    = 1024 // the time zone database has about 600
	maxZoneName = 128
)

// zones remembers time.LoadLocation's answers, failures too, because it reads a file every time.
type zones struct {
	mu     sync.RWMutex
	loaded map[string]*time.Location
}

// load returns nil for a location that this machine does not know.
func (z *zones) load(name string) *time.Location {
	if name == "Local" {
		return time.Local
	}
	if len(name) > maxZoneName {
		return nil
	}
	z.mu.RLock()
	loc, ok := z.loaded[name]
	z.mu.RUnlock()
	if ok {
		return loc
	}
	loc, _ = time.LoadLocation(name)
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.loaded == nil || len(z.loaded) >= maxZones {
		z.loaded = map[string]*time.Location{}
	}
	z.loaded[name] = loc
	return loc
}
